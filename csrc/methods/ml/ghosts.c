/* Errors in the transmit array scatter a user's echo over all angles, but keep its Doppler shift and, within
 * its burst, its range. Periodic errors, such as a phase shifter's steps, make whole copies of it. Phase
 * noise makes copies at its own place, with other Doppler shifts. */
#include "ghosts.h"

/* A copy stronger than this many noise powers comes with enough others to show in the burst. */
#define LONE_COPY_ENERGY 100.0
/* In deviations from the parent's range and speed: a faint echo that is surely its copy, one that is probably so, and the
 * farthest that one may be. */
#define SURE_COPY 2.5
#define PROBABLE_COPY 4.0
#define POSSIBLE_COPY 6.0
/* A copy's deviation, in bursts and in Doppler resolutions: what model error gives it, and noise at unit SNR. */
#define RANGE_ERROR 0.003
#define RANGE_NOISE 0.2
#define SPEED_ERROR 0.006
#define SPEED_NOISE 0.7
/* A mirror image holds at least this share of the suspect's energy, and this many noise powers. */
#define MIRROR_SHARE 0.15
#define MIRROR_ENERGY 15.0
/* Scatter is uneven, so it may pass the floor's level, and a ghost the threshold at that level, by this factor; a probable
 * copy by more. */
#define SCATTER_MARGIN 1.3
#define COPY_MARGIN 4.0
/* The burst's power stands out at this many deviations. A ghost lies within this many bursts of its parent. */
#define SCATTER_DEVIATIONS 3.5
#define SCATTER_BURSTS 0.6
/* The search's window may show only this share of the energy that the fit will find. */
#define WINDOW_SHARE 0.8
/* Phase noise reaches this many subcarriers from a user, whatever the width of its lobe. */
#define SIDEBAND_BINS 11.5
/* A real neighbour leaves less than this share of its energy within three lobes, or what noise does at four deviations. */
#define CLEAN_SHARE 0.1
#define CLEAN_LOBES 3.0
#define CLEAN_DEVIATIONS 4.0

/* The residual's power in the suspect's own beam, at the times when its echo is there. */
static double local_noise_power(const radar_setup *radar, scene *found, scene_user *suspect)
{
    const split beam = rbdsp_scene_beam(radar, found, suspect->user.u, suspect->user.doppler);
    double weighted = 0, total = 1e-30;
    for (int b = 0; b < radar->stream->n_blocks; b++) {
        split waves[WAVE_ROWS];
        double sums[3];
        rbdsp_scene_waves(radar, found, suspect, b, 1, waves);
        radar->kernels->power_sums(waves[WAVE], split_at(beam, (ptrdiff_t)b * radar->dft.n_slots), radar->dft.n_slots, sums);
        weighted += sums[2];
        total += sums[0] * radar->stream->blocks[b].count;
    }
    return radar->config.n_rx * weighted / total;
}

/* The noise power of one antenna's sample, from the bins of the loaded row that hold no peak. */
static double floor_power(const radar_setup *radar, const search_row *row)
{
    const int count = radar->config.n_subcarriers;
    const double first = radar->first_subcarrier + (is_long_frame(radar) ? radar->half_bin + row->doppler : 0);
    const double terms = rbdsp_row_power(radar, row, first, count, row->power);
    return radar->config.n_rx * rbdsp_floor_power(radar, row->power, count) / terms;
}

/* The most power that model error can have within a burst. It spreads over the lit subcarriers and so
 * raises the floor, whereas other faint users make peaks. */
static double scatter_ceiling(const radar_setup *radar, const search_row *row)
{
    return SCATTER_MARGIN * floor_power(radar, row) * radar->config.n_subcarriers /
           (radar->n_lit * smaller(burst_length(radar, radar->center_u), 1));
}

/* How far an echo is from the parent's range and speed, in standard deviations of its own estimates. */
typedef struct {
    double range, speed, both;
} distance;

static distance distance_of(const radar_setup *radar, const scene_user *parent, const echo *other, double energy,
                            double noise_power)
{
    const double blur = sqrt(noise_power / (2 * energy)), burst = smaller(burst_length(radar, parent->user.u), 1);
    const bool speed_known = !(parent->quality.flags & RBDSP_FLAG_DOPPLER_AMBIGUOUS);
    /* Under the physical model each subcarrier has its own shift for one speed. */
    const double doppler = other->doppler * carrier_ratio(radar, parent->user.origin) / carrier_ratio(radar, other->origin);
    const double cells =
        is_long_frame(radar) ? cells_apart(radar, doppler, &parent->user) : fabs(wrapped(doppler - parent->user.doppler));
    distance apart = {fabs(wrapped(other->delay - parent->user.delay)) / (burst * (RANGE_ERROR + RANGE_NOISE * blur)),
                      speed_known * cells / (SPEED_ERROR + SPEED_NOISE * blur), 0};
    apart.both = larger(apart.range, apart.speed);
    return apart;
}

/* Phase errors scatter equally to both sides. This finds out copies that overlap, and so fit neither parent. */
static bool has_mirror_copy(const radar_setup *radar, const search_row *row, const scene_user *parent, const echo *suspect,
                            double energy, double noise_power)
{
    const double u = 2 * parent->user.u - u_at(radar, bin_of(radar, suspect) - radar->half_bin - parent->user.doppler);
    candidate mirror = {parent->user, 0, false};
    mirror.user.u = 2 * wrapped(u / 2);
    mirror.user.origin = origin_at(radar, mirror.user.u);
    mirror.user.doppler *= carrier_ratio(radar, mirror.user.origin) / carrier_ratio(radar, parent->user.origin);
    rbdsp_climb(radar, row, row->window, delay_resolution(radar) / 5, &mirror);
    const double mirror_energy = mirror.energy * radar->config.n_rx;
    return mirror_energy >= larger(MIRROR_SHARE * energy, MIRROR_ENERGY * noise_power) &&
           distance_of(radar, parent, &mirror.user, mirror_energy, noise_power).both < PROBABLE_COPY;
}

/* A wrong choice among a user's aliases leaves its error at the band's edges. */
static bool is_alias_error(const radar_setup *radar, const target_list *list, int parent, const echo *suspect, double energy)
{
    return list->notes[parent].decision.alternatives.flags & RBDSP_FLAG_DOPPLER_AMBIGUOUS &&
           energy < SIDEBAND_SHARE * list->found.users[parent].energy &&
           fabs(bin_of(radar, suspect)) >
               radar->config.n_subcarriers / 2.0 - 2 * (smaller(radar->lobe_bins, SIDEBAND_BINS) + radar->max_doppler);
}

/* The suspect has been taken out of the residual. */
static bool is_ghost_of(const radar_setup *radar, target_list *list, int k, const echo *suspect, double energy,
                        double noise_power)
{
    const scene_user *parent = &list->found.users[k];
    searcher *search = &list->search;
    if (energy > GHOST_SHARE * parent->energy || cells_apart(radar, suspect->doppler, &parent->user) > CROWDED_CELLS)
        return false;
    const distance apart = distance_of(radar, parent, suspect, energy, noise_power);
    const double burst = burst_length(radar, parent->user.u);
    if (is_alias_error(radar, list, k, suspect, energy)) return true;
    if (apart.both < SURE_COPY && energy < LONE_COPY_ENERGY * noise_power) return true;
    if (!bursts_overlap(radar, &parent->user, suspect)) return false;

    load_beam_at(radar, &list->found, &parent->user, &search->row);
    if (has_mirror_copy(radar, &search->row, parent, suspect, energy, noise_power)) return true;
    if (apart.speed > POSSIBLE_COPY || burst > LONGEST_BURST ||
        fabs(wrapped(suspect->delay - parent->user.delay)) > SCATTER_BURSTS * burst)
        return false;
    /* A small array's errors have too few angles to scatter to for a level to be measured. */
    if (radar->config.n_tx < 2 * list->detect.threshold && apart.both > POSSIBLE_COPY) return false;
    const burst_power power = rbdsp_burst_power(radar, &search->row, &search->delays, &parent->user);
    if (power.inside < power.outside * (1 + SCATTER_DEVIATIONS * power.relative_std)) return false;
    const double scatter = smaller(radar->config.n_rx * power.inside, scatter_ceiling(radar, &search->row));
    return energy < (apart.both < PROBABLE_COPY ? COPY_MARGIN : SCATTER_MARGIN) * rbdsp_least_energy(radar, list, scatter);
}

bool rbdsp_examined_is_ghost(const radar_setup *radar, target_list *list)
{
    scene *found = &list->found;
    const int count = found->count;
    const double energy = list->notes[count].size;
    bool faint = false;
    for (int k = 0; k < count; k++) faint |= energy < GHOST_SHARE * found->users[k].energy;
    if (!faint) return false;

    scene_user *suspect = &found->users[count];
    const double ceiling = scatter_ceiling(radar, &list->search.row);
    rbdsp_scene_add(radar, found, examined_echo(list), 1);
    const double noise_power = smaller(found->band_excess * local_noise_power(radar, found, suspect), ceiling);
    bool ghost = energy < WINDOW_SHARE * rbdsp_least_energy(radar, list, noise_power);
    for (int k = 0; k < count && !ghost; k++) ghost = is_ghost_of(radar, list, k, &suspect->user, energy, noise_power);
    rbdsp_scene_remove(radar, found, count);
    return ghost;
}

/* A long frame resolves phase noise into lines at the parent's own range and angle. */
static bool is_sideband(const radar_setup *radar, const scene_user *parent, const echo *other, double energy)
{
    const double bin = bin_of(radar, other);
    return energy < SIDEBAND_SHARE * parent->energy && bins_apart(radar, bin, &parent->user) < SIDEBAND_BINS &&
           lobes_apart(radar, bin, &parent->user) < CROWDED_LOBES && bursts_overlap(radar, &parent->user, other) &&
           (cells_apart(radar, other->doppler, &parent->user) < CROWDED_CELLS ||
            fabs(wrapped(other->delay - parent->user.delay)) < 0.1 * delay_resolution(radar));
}

int rbdsp_fellow_ghost(const radar_setup *radar, const target_list *list)
{
    const scene *found = &list->found;
    for (const scene_user *parent = found->users; parent < found->users + found->count; parent++) {
        if (!is_sideband(radar, parent, examined_echo(list), list->notes[found->count].size)) continue;
        for (int k = 0; k < found->count; k++)
            if (is_sideband(radar, parent, &found->users[k].user, list->notes[k].size)) return k;
    }
    return -1;
}

static bool is_unclean_sideband(const radar_setup *radar, target_list *list, const scene_user *parent, const scene_user *suspect)
{
    search_row *row = &list->search.row;
    if (!is_sideband(radar, parent, &suspect->user, suspect->energy)) return false;
    load_beam_at(radar, &list->found, &suspect->user, row);
    const double noise_power = larger(floor_power(radar, row), rbdsp_least_energy(radar, list, 0) / list->detect.threshold);
    const int reach = nearest_int(CLEAN_LOBES * larger(radar->lobe_bins, 1));
    double terms;
    const double energy = radar->config.n_rx * rbdsp_energy_near(radar, row, bin_of(radar, &suspect->user), reach, &terms);
    return energy - terms * noise_power >=
           larger(CLEAN_SHARE * suspect->significance, CLEAN_DEVIATIONS * sqrt(terms) * noise_power);
}

static bool is_possible_copy(const radar_setup *radar, target_list *list, const scene_user *parent, const scene_user *suspect)
{
    return suspect->energy < GHOST_SHARE * parent->energy &&
           distance_of(radar, parent, &suspect->user, suspect->energy, rbdsp_scene_noise_power(radar, &list->found)).both <
               POSSIBLE_COPY;
}

typedef bool ghost_test(const radar_setup *radar, target_list *list, const scene_user *parent, const scene_user *suspect);

static bool drop_where(const radar_setup *radar, target_list *list, ghost_test *is_ghost)
{
    scene *found = &list->found;
    const int count = found->count;
    for (int k = count - 1; k >= 0; k--) {
        bool ghost = false;
        for (int parent = 0; parent < found->count && !ghost; parent++)
            ghost = is_ghost(radar, list, &found->users[parent], &found->users[k]);
        if (ghost) rbdsp_drop_user(radar, list, k);
    }
    if (found->count < count) rbdsp_fit(radar, &list->fit, found, FIT_STEPS);
    return found->count < count;
}

bool rbdsp_drop_sidebands(const radar_setup *radar, target_list *list) { return drop_where(radar, list, is_unclean_sideband); }
void rbdsp_drop_likely_ghosts(const radar_setup *radar, target_list *list) { drop_where(radar, list, is_possible_copy); }
