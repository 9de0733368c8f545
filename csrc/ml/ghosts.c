/* Errors in the transmit array scatter a user's echo over all angles, but keep its Doppler shift and, within
 * the array's spread of delays, its range. Periodic errors, such as a phase shifter's steps, make whole
 * copies of it. */
#include "ghosts.h"

/* The largest share of a user's energy that its model error is taken to put into one ghost: −25 dB. */
#define GHOST_SHARE 3e-3

/* The power of the residual less the candidate, in its own beam and at the times when its echo is there. */
static double local_noise_power(const rbdsp_plan *plan, scene *found, const echo *user)
{
    scene_user *trial = &found->users[found->capacity];
    trial->user = *user;
    trial->n_rows = 0;
    rbdsp_scene_synthesise(plan, found, trial, 1);
    const cplx less = c_scale(user->gain, -1);
    double sums[3];
    plan->kernels->combine(rbdsp_scene_beam(plan, found, user->u, false), trial->rows, &less, 1, plan->channel_length, found->beam);
    plan->kernels->power_sums(trial->rows[WAVE], found->beam, plan->channel_length, sums);
    return plan->config.n_rx * sums[2] / (sums[0] + 1e-30);
}

bool rbdsp_is_ghost(const rbdsp_plan *plan, scene *found, const candidate *entry, double misfit, double threshold)
{
    const double energy = entry->energy * plan->config.n_rx, spread = 1 / larger(plan->lobe_bins, 1);
    const double blur = sqrt(clamp(misfit, 0, 1));
    bool faint = false, scattered = false, copied = false;
    for (int k = 0; k < found->count; k++) {
        const scene_user *parent = &found->users[k];
        if (energy > GHOST_SHARE * parent->energy) continue;
        const double delay_apart = fabs(wrapped(entry->user.delay - parent->user.delay)) / spread;
        const bool same_speed = parent->quality.flags & RBDSP_FLAG_DOPPLER_AMBIGUOUS ||
                                fabs(wrapped(entry->user.doppler - parent->user.doppler)) < 0.02 + 0.6 * blur;
        faint = true;
        scattered |= same_speed && delay_apart < 0.6;
        copied |= same_speed && delay_apart < 0.01 + 0.4 * blur;
    }
    if (!faint) return false;
    /* Copies come in pairs and more, so one that leaves almost nothing behind is a user. */
    if (copied && energy < 2 * (found->residual_energy - energy)) return true;
    return energy < threshold * local_noise_power(plan, found, &entry->user) * (scattered ? 2 : 0.8);
}

bool rbdsp_residual_is_impulsive(const rbdsp_plan *plan, const scene *found)
{
    const double count = (double)plan->config.n_rx * plan->config.n_symbols * plan->dft.length;
    if (found->residual_energy < 100 * ROUNDING_NOISE * found->frame_energy) return false;
    double fourth_moment = 0;
    for (int r = 0; r < plan->config.n_rx; r++) {
        double sums[3];
        plan->kernels->power_sums(found->channels[r], found->channels[r], plan->channel_length, sums);
        fourth_moment += sums[2];
    }
    /* The ratio is 2 ± 2/√count for noise, with a long upper tail. */
    return fourth_moment * count > (2 + 18 / sqrt(count)) * square(found->residual_energy);
}
