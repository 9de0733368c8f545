#include "report.h"

/* The kurtosis of noise is 2 ± 2/√count, with a long upper tail. Quantisation and filters move it by less than the second. */
#define KURTOSIS_TAIL 18.0
#define KURTOSIS_MARGIN 0.05
/* A residual below this many times the model's own error says nothing about the radio. */
#define LEAST_RESIDUAL 1e4
/* A shift within this many deviations of 0, or within this factor of the least that a fit may have, is no motion. */
#define STATIC_DEVIATIONS 3.0
#define STATIC_FACTOR 1.5

bool rbdsp_residual_is_impulsive(const radar_setup *radar, const scene *found)
{
    if (found->residual_energy < LEAST_RESIDUAL * model_noise_power(radar, found)) return false;
    const int first = found->clutter ? found->clutter->first : 0,
              end = found->clutter ? found->clutter->end : radar->config.n_symbols;
    const double count = (double)radar->config.n_rx * (end - first) * radar->dft.length;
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
    return rbdsp_target_of(radar, &list->found.users[k].user, &quality);
}

rbdsp_target rbdsp_placeholder(const radar_setup *radar, const scene *found, int flags)
{
    const echo nothing = {.u = clamp(radar->center_u, -1, 1), .delay = zero_range_delay(radar)};
    const echo_quality quality = {1. / 3, 1. / 12, square(radar->max_doppler) / 3, rbdsp_scene_noise_power(radar, found) + 1e-300,
                                  flags | RBDSP_FLAG_WEAK};
    return rbdsp_target_of(radar, &nothing, &quality);
}
