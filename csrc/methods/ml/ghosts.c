/* Errors in the transmit array scatter a user's echo over all angles, but keep its Doppler shift and, within
 * its burst, its range. Periodic errors, such as a phase shifter's steps, make whole copies of it. Phase
 * noise makes copies at its own place, with other Doppler shifts. */
#include "ghosts.h"

/* A copy stronger than this many noise powers comes with enough others to show in the burst. */
#define LONE_COPY_ENERGY 100.0

/* The residual's power in the suspect's own beam, at the times when its echo is there. */
static double local_noise_power(const radar_setup *radar, scene *found, const scene_user *suspect)
{
    double sums[3];
    radar->kernels->power_sums(suspect->rows[WAVE], rbdsp_scene_beam(radar, found, suspect->user.u, false),
                              radar->channel_length, sums);
    return radar->config.n_rx * sums[2] / (sums[0] + 1e-30);
}

/* The noise power of one antenna's sample, from the bins of the loaded row that hold no peak. */
static double floor_power(const radar_setup *radar, const toolkit *tools)
{
    const power_spectrum *spectrum = &tools->detect.spectrum;
    const matcher *row = &tools->search.row;
    const int n_symbols = radar->config.n_symbols;
    for (int symbol = 0; symbol < n_symbols; symbol++) {
        radar->kernels->resample(&row->spectra[symbol], spectrum->first, spectrum->span, tools->detect.beam);
        radar->kernels->power(tools->detect.beam, symbol > 0, spectrum->span, spectrum->power);
    }
    return radar->config.n_rx * rbdsp_sum_lobes(radar, spectrum) / ((double)n_symbols * radar->dft.length);
}

/* The most power that model error can have within a burst. It spreads over the lit subcarriers and so
 * raises the floor, whereas other faint users make peaks. */
static double scatter_ceiling(const radar_setup *radar, const toolkit *tools)
{
    return 1.3 * floor_power(radar, tools) * radar->config.n_subcarriers /
           (radar->n_lit * smaller(burst_length(radar, radar->center_u), 1));
}

/* How far an echo is from the parent's range and speed, in standard deviations of its own estimates. */
typedef struct {
    double range, speed;
} kinship;

static kinship kinship_of(const radar_setup *radar, const scene_user *parent, const echo *other, double energy,
                          double noise_power)
{
    const double blur = sqrt(noise_power / (2 * energy)), burst = smaller(burst_length(radar, parent->user.u), 1);
    const bool speed_known = !(parent->quality.flags & RBDSP_FLAG_DOPPLER_AMBIGUOUS);
    return (kinship){fabs(wrapped(other->delay - parent->user.delay)) / (burst * (0.003 + 0.2 * blur)),
                     speed_known * fabs(wrapped(other->doppler - parent->user.doppler)) / (0.006 + 0.7 * blur)};
}

/* Phase errors scatter equally to both sides. This finds out copies that overlap, and so fit neither parent. */
static bool has_mirror_copy(const radar_setup *radar, const matcher *row, const scene_user *parent, const echo *suspect,
                            double energy, double noise_power)
{
    const double u = 2 * parent->user.u - u_at(radar, bin_of(radar, suspect) - radar->half_bin - parent->user.doppler);
    candidate mirror = {parent->user, 0, false};
    mirror.user.u = 2 * wrapped(u / 2);
    mirror.user.origin =
        nearest_int(clamp(position_of(radar, mirror.user.u), radar->first_subcarrier, radar->end_subcarrier - 1));
    rbdsp_climb(radar, row, row->window, 0.1 / larger(radar->lobe_bins, 1), &mirror);
    const double mirror_energy = mirror.energy * radar->config.n_rx;
    if (mirror_energy < larger(0.15 * energy, 15 * noise_power)) return false;
    const kinship kin = kinship_of(radar, parent, &mirror.user, mirror_energy, noise_power);
    return larger(kin.range, kin.speed) < 4;
}

/* The suspect has been taken out of the residual. */
static bool is_ghost_of(const radar_setup *radar, roster *users, const scene_user *parent, const echo *suspect,
                        double energy, double noise_power)
{
    searcher *search = &users->tools->search;
    if (energy > GHOST_SHARE * parent->energy) return false;
    const kinship kin = kinship_of(radar, parent, suspect, energy, noise_power);
    const double distance = larger(kin.range, kin.speed), burst = burst_length(radar, parent->user.u);
    /* A wrong choice among a user's aliases leaves its error at the band's edges. */
    if (users->notes[parent - users->found.users].decision.rivals.flags & RBDSP_FLAG_DOPPLER_AMBIGUOUS &&
        energy < SIDEBAND_SHARE * parent->energy &&
        fabs(bin_of(radar, suspect)) > radar->config.n_subcarriers / 2.0 - 2 * (radar->lobe_bins + radar->max_doppler))
        return true;
    if (distance < 2.5 && energy < LONE_COPY_ENERGY * noise_power) return true;

    rbdsp_matcher_load(radar, &search->row, rbdsp_scene_beam(radar, &users->found, parent->user.u, false),
                       (angle_prior){parent->user.u, 0});
    if (has_mirror_copy(radar, &search->row, parent, suspect, energy, noise_power)) return true;
    if (kin.speed > 6 || burst > 0.9 || fabs(wrapped(suspect->delay - parent->user.delay)) > 0.6 * burst) return false;
    const burst_power power = rbdsp_burst_power(radar, &search->row, &search->ripples, &parent->user);
    if (power.inside < power.outside * (1 + 3.5 * power.relative_std)) return false;
    const double scatter = smaller(radar->config.n_rx * power.inside, scatter_ceiling(radar, users->tools));
    return energy < (distance < 4 ? 4 : 1.3) * rbdsp_least_energy(radar, users, scatter);
}

bool rbdsp_examined_is_ghost(const radar_setup *radar, roster *users)
{
    scene *found = &users->found;
    const int count = found->count;
    const double energy = users->notes[count].size;
    bool faint = false;
    for (int k = 0; k < count; k++) faint |= energy < GHOST_SHARE * found->users[k].energy;
    if (!faint) return false;

    const scene_user *suspect = &found->users[count];
    rbdsp_scene_add(radar, found, &users->notes[count].explanations.list[0].user, 1);
    const double noise_power =
        smaller(found->band_excess * local_noise_power(radar, found, suspect), scatter_ceiling(radar, users->tools));
    bool ghost = energy < 0.8 * rbdsp_least_energy(radar, users, noise_power);
    for (int k = 0; k < count && !ghost; k++)
        ghost = is_ghost_of(radar, users, &found->users[k], &suspect->user, energy, noise_power);
    rbdsp_scene_remove(radar, found, count);
    return ghost;
}

static bool is_sideband(const radar_setup *radar, const scene_user *parent, const echo *other, double energy)
{
    return energy < SIDEBAND_SHARE * parent->energy &&
           lobes_apart(radar, bin_of(radar, other), &parent->user) < CROWDED_LOBES;
}

int rbdsp_fellow_ghost(const radar_setup *radar, const roster *users)
{
    const scene *found = &users->found;
    const user_notes *examined = &users->notes[found->count];
    for (const scene_user *parent = found->users; parent < found->users + found->count; parent++) {
        if (!is_sideband(radar, parent, &examined->explanations.list[0].user, examined->size)) continue;
        for (int k = 0; k < found->count; k++)
            if (is_sideband(radar, parent, &found->users[k].user, users->notes[k].size)) return k;
    }
    return -1;
}

static bool leaves_lobes_clean(const radar_setup *radar, roster *users, const scene_user *neighbour)
{
    matcher *row = &users->tools->search.row;
    const int reach = nearest_int(3 * larger(radar->lobe_bins, 1));
    const double terms = min_int(2 * reach + 1, radar->dft.length) * radar->config.n_symbols;
    rbdsp_matcher_load(radar, row, rbdsp_scene_beam(radar, &users->found, neighbour->user.u, false), (angle_prior){0, 0});
    const double noise_power = larger(floor_power(radar, users->tools), 10 * ROUNDING_NOISE * users->found.frame_energy);
    const double excess =
        radar->config.n_rx * rbdsp_energy_near(radar, row, bin_of(radar, &neighbour->user), reach) - terms * noise_power;
    return excess < larger(0.1 * neighbour->significance, 4 * sqrt(terms) * noise_power);
}

bool rbdsp_drop_sidebands(const radar_setup *radar, roster *users)
{
    scene *found = &users->found;
    const int count = found->count;
    for (int k = count - 1; k >= 0; k--) {
        const scene_user *suspect = &found->users[k];
        bool beside = false;
        for (int parent = 0; parent < found->count; parent++)
            beside |= is_sideband(radar, &found->users[parent], &suspect->user, suspect->energy);
        if (beside && !leaves_lobes_clean(radar, users, suspect)) rbdsp_drop_user(radar, users, k);
    }
    if (found->count < count) rbdsp_fit(radar, &users->tools->fit, found, FIT_STEPS);
    return found->count < count;
}

void rbdsp_drop_likely_ghosts(const radar_setup *radar, roster *users)
{
    scene *found = &users->found;
    const int count = found->count;
    const double noise_power = rbdsp_scene_noise_power(radar, found);
    for (int k = count - 1; k >= 0; k--) {
        const scene_user *suspect = &found->users[k];
        bool likely = false;
        for (const scene_user *parent = found->users; parent < found->users + found->count; parent++) {
            const kinship kin = kinship_of(radar, parent, &suspect->user, suspect->energy, noise_power);
            likely |= suspect->energy < GHOST_SHARE * parent->energy && larger(kin.range, kin.speed) < 6;
        }
        if (likely) rbdsp_drop_user(radar, users, k);
    }
    if (found->count < count) rbdsp_fit(radar, &users->tools->fit, found, FIT_STEPS);
}

bool rbdsp_residual_is_impulsive(const radar_setup *radar, const scene *found)
{
    const double count = (double)radar->config.n_rx * radar->config.n_symbols * radar->dft.length;
    if (found->residual_energy < 100 * ROUNDING_NOISE * found->frame_energy) return false;
    double fourth_moment = 0;
    for (int r = 0; r < radar->config.n_rx; r++) {
        double sums[3];
        radar->kernels->power_sums(found->channels[r], found->channels[r], radar->channel_length, sums);
        fourth_moment += sums[2];
    }
    /* The ratio is 2 ± 2/√count for noise, with a long upper tail. */
    return fourth_moment * count > (2 + 18 / sqrt(count)) * square(found->residual_energy);
}
