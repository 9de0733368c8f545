#include "report.h"

/* The kurtosis of noise is 2 ± 2/√count, with a long upper tail. Quantisation and filters move it by less than the second. */
#define KURTOSIS_TAIL 18.0
#define KURTOSIS_MARGIN 0.05
/* A residual below this many times the model's own error says nothing about the radio. */
#define LEAST_RESIDUAL 1e4
/* A shift within this many deviations of 0, or within this factor of the least that a fit may have, is no motion. */
#define STATIC_DEVIATIONS 3.0
#define STATIC_FACTOR 1.5
/* Errors of the array leave less than this share of a frame, and are uneven over delay too. */
#define LEAST_CROWD_SHARE 0.2
/* Noise passes for a crowd this much more rarely than for a user. */
#define CROWD_RARITY 0.01
/* Against the most that crossing at the speed limit can leave of a user, a copy may be this much stronger, by noise. */
#define COPY_MARGIN 2.0
/* In deviations: copies lie at their user's range. */
#define COPY_DEVIATIONS 6.0

bool rbdsp_residual_is_impulsive(const radar_setup *radar, const scene *found)
{
    if (found->residual_energy < LEAST_RESIDUAL * model_noise_power(radar, found)) return false;
    const int first = found->clutter ? found->clutter->first : 0,
              end = found->clutter ? found->clutter->end : radar->config.n_symbols;
    const double count = (double)radar->config.n_rx * (end - first - found->n_blank) * radar->dft.length;
    double fourth_moment = 0;
    for (int r = 0; r < radar->config.n_rx; r++)
        for (int l = first; l < end; l++) {
            double sums[3];
            radar->kernels->power_sums(residual_row(radar, found, r, l), residual_row(radar, found, r, l), radar->dft.n_slots,
                                       sums);
            fourth_moment += sums[2];
        }
    charge(radar->work, 0.7 * count);
    return fourth_moment * count > (2 + larger(KURTOSIS_TAIL / sqrt(count), KURTOSIS_MARGIN)) * square(found->residual_energy);
}

bool rbdsp_residual_is_model_error(const radar_setup *radar, const target_list *list)
{
    double error = 0;
    for (int k = 0; k < list->found.count; k++)
        error += list->notes[k].size * radar->model->worst_error_share(radar, &list->found.users[k].user);
    return list->found.residual_energy < error;
}

static bool may_follow_silence(const radar_setup *radar)
{
    const sent_stream *stream = radar->stream;
    if (stream->loops) return false;
    const split last = split_at(stream->cycles, (ptrdiff_t)stream->cycle_of[stream->behind - 1] * radar->dft.n_slots);
    const split first = split_at(stream->cycles, (ptrdiff_t)stream->cycle_of[stream->behind] * radar->dft.n_slots);
    return energy_of(radar, last) < 0.8 * energy_of(radar, first);
}

bool rbdsp_residual_holds_leakage(const radar_setup *radar, target_list *list)
{
    scene *found = &list->found;
    rbdsp_slow_phases(radar, 0, found->by_symbol[0]);
    for (int b = 0; b < radar->stream->n_blocks; b++)
        rbdsp_scene_gather(radar, found, &radar->stream->blocks[b], 0, 1, &(cplx){1, 0}, found->by_symbol[0],
                           split_at(found->beam, (ptrdiff_t)b * radar->dft.n_slots));
    rbdsp_row_load(radar, &list->search.row, found->beam, (angle_prior){0, 0}, 0, 0);
    /* A longer reference has delays that no sample reaches. */
    const double unevenness = radar->stream->oversampling;
    const double tail = larger(KURTOSIS_TAIL, list->detect.threshold) / sqrt(radar->n_lit);
    if (rbdsp_delay_kurtosis(radar, &list->search.row, &list->search.delays) > unevenness * (2 + tail)) return true;
    const echo direct = {.u = clamp(radar->center_u, -1, 1), .delay = zero_range_delay(radar)};
    /* Under a short prefix it also smears over delay, and only its mean power in the right place shows it. */
    if (radar->stream->oversampling == 1 || burst_length(radar, direct.u) > LONGEST_BURST) return false;
    const burst_power power = rbdsp_burst_power(radar, &list->search.row, &list->search.delays, &direct);
    const double deviations = sqrt(2 * list->detect.threshold) * power.relative_std;
    /* A mean of powers is the cube of something nearly Gaussian. After silence, noise at long delays meets less of the reference.
     */
    return power.inside > pow(1 + deviations / 3, 3) * (may_follow_silence(radar) ? 2 : 1) * power.outside;
}

/* A crowd fills the band, so that no lobe stands out. But noise, however it is filtered, is even over delay, and echoes are not:
 * once the pilots are divided out, they make neighbouring subcarriers alike. */
bool rbdsp_residual_holds_crowd(const radar_setup *radar, target_list *list)
{
    const scene *found = &list->found;
    const transform *dft = &radar->dft;
    if (found->residual_energy < LEAST_CROWD_SHARE * found->frame_energy || (found->clutter && found->clutter->basis == BY_TAP))
        return false;
    const int symbol = found->clutter ? found->clutter->first : 0;
    const split bins = is_long_frame(radar) ? list->detect.map.spectrum : list->detect.added;
    const split pilots = split_at(radar->pilots, (ptrdiff_t)symbol * radar->pilot_stride);
    if (radar->half_bin != 0)
        radar->kernels->phasors(make_ramp(0, -radar->half_bin / dft->length), dft->index, dft->mask, dft->n_slots, found->row);
    rbdsp_transform_forward(dft, residual_row(radar, found, 0, symbol), radar->half_bin != 0 ? found->row : (split){0}, bins);
    cplx likeness = {0, 0}, before = {0, 0};
    double variance = 0;
    for (int k = radar->first_lit; k < radar->end_subcarrier; k += radar->comb) {
        const cplx next = c_conj_mul(split_get(pilots, k), split_get(bins, k)), pair = c_conj_mul(before, next);
        likeness = c_add(likeness, pair);
        variance += c_power(pair);
        before = next;
    }
    charge(radar->work, 3.0 * radar->n_lit);
    return c_power(likeness) > -log(CROWD_RARITY * radar->config.false_alarm) * variance;
}

/* The model holds a user's angle and speed still. One that crosses during a long frame changes both, and what the fit then leaves
 * looks like weaker users just beside it. */
static bool may_be_crossing_copy(const radar_setup *radar, const target_list *list, int k, double delay_variance)
{
    const echo *copy = &list->found.users[k].user;
    const double way = 2 * radar->squint * radar->max_doppler * frame_duration(radar); /* at the limit, as a round trip */
    for (int other = 0; is_long_frame(radar) && other < list->found.count; other++) {
        const echo *user = &list->found.users[other].user;
        const double turn_rad = smaller(way / larger(round_trip_of(radar, user->delay), nearest_round_trip(radar)), 1);
        const double lobes = turn_rad * radar->config.n_tx / 2, cells = turn_rad * radar->max_doppler * frame_duration(radar);
        /* The mean squares of what is left of a twist and of a chirp, each over its whole span. */
        const double share = square(TWO_PI * lobes / 12) + square(PI * cells) / 180;
        if (list->notes[k].size < smaller(COPY_MARGIN * share, 1) * list->notes[other].size &&
            lobes_apart(radar, bin_of(radar, copy), user) < CROWDED_LOBES / 2 + lobes &&
            cells_apart(radar, copy->doppler, user) < CROWDED_CELLS + cells &&
            fabs(wrapped(copy->delay - user->delay)) <
                CLOSE_ENDS_SAMPLES / radar->config.n_subcarriers + COPY_DEVIATIONS * sqrt(delay_variance))
            return true;
    }
    return false;
}

bool rbdsp_is_static(const radar_setup *radar, const target_list *list, int k)
{
    const scene_user *entry = &list->found.users[k];
    const double std = list->notes[k].fitted && !list->notes[k].weak ? sqrt(entry->quality.doppler_variance) : 0;
    return radar->config.reject_static && !list->notes[k].weak &&
           fabs(entry->user.doppler) <
               larger(STATIC_FACTOR * least_doppler(radar), smaller(STATIC_DEVIATIONS * std, doppler_resolution(radar) / 2));
}

/* For a user that the cap on work left unfitted: the bound of a match on its main lobe, in all that is left of the frame. */
static echo_quality rough_quality(const radar_setup *radar, const target_list *list, int k)
{
    const scene *found = &list->found;
    const double share = found->residual_energy / (radar->config.n_tx * list->notes[k].size + 1e-300);
    const double variance = larger(share, rbdsp_scene_noise_power(radar, found) / (list->notes[k].size + 1e-300));
    return (echo_quality){smaller(variance * square(2.0 / radar->config.n_tx), 1. / 3),
                          variance * square(delay_resolution(radar)) + square(1.0 / radar->config.n_subcarriers),
                          smaller(variance * square(doppler_resolution(radar)), square(radar->max_doppler)),
                          rbdsp_scene_noise_power(radar, found), 0};
}

rbdsp_target rbdsp_report(const radar_setup *radar, const target_list *list, int k, int frame_flags)
{
    const user_notes *notes = &list->notes[k];
    const echo_quality *others = &notes->decision.alternatives, *cluster = &notes->cluster;
    echo_quality quality = notes->fitted ? list->found.users[k].quality : rough_quality(radar, list, k);
    const double noise_power = rbdsp_scene_noise_power(radar, &list->found);
    /* At an SNR of 90 dB or so, the model's error in the user's own echo counts for more than the noise. */
    const double own_error = MODEL_ERROR_MARGIN * radar->model->error_share * notes->size;
    /* What lies outside the band hides no user, but it does pull the fit. */
    const double rescale = (noise_power / smaller(list->found.band_excess, 1) + own_error) / quality.noise_power;
    quality.noise_power = noise_power;
    quality.u_variance = rescale * quality.u_variance + others->u_variance + cluster->u_variance;
    quality.delay_variance = larger(rescale * quality.delay_variance, others->delay_variance) + cluster->delay_variance;
    quality.doppler_variance = rescale * quality.doppler_variance + others->doppler_variance + cluster->doppler_variance;
    quality.flags |= others->flags | cluster->flags | frame_flags | (notes->weak ? RBDSP_FLAG_WEAK : 0);
    if (may_be_crossing_copy(radar, list, k, quality.delay_variance)) quality.flags |= RBDSP_FLAG_UNRESOLVED;
    /* Under the paper's model a comb's ranges tie exactly, so a later fit may have moved to another. */
    const echo *fitted = &list->found.users[k].user,
               user = is_physical(radar) || list->n_near ? *fitted : rbdsp_nearest_alias(radar, fitted);
    return rbdsp_target_of(radar, &user, &quality);
}

rbdsp_target rbdsp_placeholder(const radar_setup *radar, const scene *found, int flags)
{
    const echo nothing = {.u = clamp(radar->center_u, -1, 1), .delay = zero_range_delay(radar)};
    const echo_quality quality = {1. / 3, 1. / 12, square(radar->max_doppler) / 3, rbdsp_scene_noise_power(radar, found) + 1e-300,
                                  flags | RBDSP_FLAG_WEAK};
    rbdsp_target target = rbdsp_target_of(radar, &nothing, &quality);
    target.range_m = 0; /* rounding may have wrapped it to the far end */
    return target;
}
