#include "beam.h"

#include "array.h"
#include "separation.h"

/* A neighbour that shares less of a user's wave does not bias its angle; one that shares more leaves nothing to measure. */
#define LEAST_SHARED 0.003
#define MOST_SHARED 0.999
/* Shifts that rbdsp_tune() tries on each side, a quarter of a Doppler cell apart. */
enum { TUNING_STEPS = 3 };

/* The factors that undo a Doppler shift from symbol to symbol. A short frame's search does that itself. */
static const cplx *turn_back(const radar_setup *radar, scene *found, double doppler)
{
    rbdsp_slow_phases(radar, is_long_frame(radar) ? -doppler : 0, found->by_symbol[0]);
    return found->by_symbol[0];
}

split rbdsp_scene_beam(const radar_setup *radar, scene *found, double u, double doppler)
{
    const int n_rx = radar->config.n_rx;
    if (n_rx == 1 && !is_long_frame(radar)) return found->residual;
    cplx *steering = found->by_antenna[0];
    rbdsp_steering(n_rx, -u * carrier_ratio(radar, origin_at(radar, u)), steering);
    for (int r = 0; r < n_rx; r++) steering[r] = c_scale(steering[r], 1.0 / n_rx);
    const cplx *turns = turn_back(radar, found, doppler);
    for (int b = 0; b < radar->stream->n_blocks; b++)
        rbdsp_scene_gather(radar, found, &radar->stream->blocks[b], 0, n_rx, steering, turns,
                           split_at(found->beam, (ptrdiff_t)b * radar->dft.n_slots));
    return found->beam;
}

void rbdsp_load_beam(const radar_setup *radar, scene *found, angle_prior prior, double doppler, int origin, search_row *row)
{
    rbdsp_row_load(radar, row, rbdsp_scene_beam(radar, found, prior.u, doppler), prior, doppler, origin);
}

/* The residual's products with the entry's echo: at each antenna without its steering, and in each symbol with it. */
static void listen(const radar_setup *radar, scene *found, scene_user *entry, cplx *by_antenna, cplx *by_symbol)
{
    const echo_source *source = rbdsp_scene_source(radar, found, entry);
    for (int r = 0; r < radar->config.n_rx; r++) by_antenna[r] = (cplx){0, 0};
    for (int b = 0; b < radar->stream->n_blocks; b++) {
        const symbol_block *block = &radar->stream->blocks[b];
        split waves[WAVE_ROWS];
        rbdsp_scene_waves(radar, found, entry, b, 1, waves);
        for (int l = block->first + block->count - 1; l >= block->first; l--) {
            by_symbol[l] = (cplx){0, 0};
            for (int r = 0; r < radar->config.n_rx; r++) {
                cplx matched;
                radar->kernels->correlate(waves, 1, residual_row(radar, found, r, l), radar->dft.n_slots, &matched);
                matched = c_conj_mul(source->slow[l], matched);
                by_antenna[r] = c_add(by_antenna[r], matched);
                by_symbol[l] = c_add(by_symbol[l], c_conj_mul(source->steering[r], matched));
            }
        }
    }
    charge(radar->work, 0.6 * radar->config.n_rx * radar->channel_length);
}

/* Σ conj(a)·b of two echoes of unit gain, at one antenna. */
static cplx overlap_of(const radar_setup *radar, const scene *found, scene_user *a, scene_user *b)
{
    cplx total = {0, 0};
    for (int n = 0; n < radar->stream->n_blocks; n++) {
        const symbol_block *block = &radar->stream->blocks[n];
        split left[WAVE_ROWS], right[WAVE_ROWS];
        cplx waves, slow = {0, 0};
        rbdsp_scene_waves(radar, found, a, n, 1, left);
        rbdsp_scene_waves(radar, found, b, n, 1, right);
        radar->kernels->correlate(left, 1, right[WAVE], radar->dft.n_slots, &waves);
        for (int l = block->first; l < block->first + block->count; l++)
            slow = c_add(slow, c_conj_mul(a->source.slow[l], b->source.slow[l]));
        total = c_add(total, c_mul(slow, waves));
    }
    charge(radar->work, 0.6 * radar->stream->n_blocks * radar->dft.n_slots);
    return total;
}

/* From the part of the user's wave that its most alike neighbour does not share. */
static angle_prior array_angle_of(const radar_setup *radar, scene *found, scene_user *own)
{
    const double reach = 2 * CROWDED_LOBES / radar->config.n_tx + 4 * radar->max_doppler * beam_step(radar, own->user.u);
    const double own_energy = overlap_of(radar, found, own, own).re;
    scene_user *neighbour = NULL;
    double most = LEAST_SHARED;
    cplx less = {0, 0}, *matched = found->by_antenna[0];
    for (scene_user *other = found->users; other < found->users + found->count; other++) {
        if (other == own || fabs(other->user.u - own->user.u) > reach) continue;
        const cplx overlap = overlap_of(radar, found, other, own);
        const double energy = overlap_of(radar, found, other, other).re;
        const double shared = c_power(overlap) / (energy * own_energy + 1e-300);
        if (shared <= most || shared > MOST_SHARED) continue;
        less = c_scale(overlap, -1 / energy);
        neighbour = other;
        most = shared;
    }
    listen(radar, found, own, matched, found->by_symbol[0]);
    if (neighbour) listen(radar, found, neighbour, found->by_antenna[1], found->by_symbol[0]);
    const cplx own_part = c_scale(own->user.gain, own_energy * (neighbour ? 1 - most : 1));
    for (int r = 0; r < radar->config.n_rx; r++) {
        matched[r] = c_add(matched[r], c_mul(own_part, own->source.steering[r]));
        if (neighbour) matched[r] = c_add(matched[r], c_conj_mul(less, found->by_antenna[1][r]));
    }
    return rbdsp_array_angle(radar, matched, 1, own->user.u, 0);
}

double rbdsp_kept_share(const radar_setup *radar, scene *found, double doppler)
{
    if (!found->clutter) return 1;
    rbdsp_slow_phases(radar, doppler, found->by_symbol[0]);
    return rbdsp_clutter_kept_share(radar, found->clutter, doppler, found->by_symbol[0]) + 1e-4; /* at a blind speed, nothing is */
}

void rbdsp_load_isolated(const radar_setup *radar, scene *found, int k, double kept, search_row *row)
{
    const int n_slots = radar->dft.n_slots;
    scene_user *own = &found->users[k];
    const echo user = own->user;
    const angle_prior prior = radar->config.n_rx > 1 ? array_angle_of(radar, found, own) : (angle_prior){user.u, 0};
    const cplx gain = c_scale(user.gain, sqrt(prior_share(prior, user.u)));
    const split beam = rbdsp_scene_beam(radar, found, prior.u, user.doppler);
    const cplx *turns = turn_back(radar, found, user.doppler);
    const bool needs_ideal = radar->tx_delay_error || radar->rejects_dc;
    if (needs_ideal) {
        own = &found->users[found->capacity];
        own->user = user;
        own->source.ideal = true;
        own->is_aimed = false;
    }
    for (int b = 0; b < radar->stream->n_blocks; b++) {
        const symbol_block *block = &radar->stream->blocks[b];
        split waves[WAVE_ROWS];
        cplx weight = {0, 0};
        rbdsp_scene_waves(radar, found, own, b, 1, waves);
        for (int l = block->first; l < block->first + block->count; l++)
            weight = c_add(weight, c_mul(gain, c_mul(turns[l], own->source.slow[l])));
        const split left = split_at(beam, (ptrdiff_t)b * n_slots);
        radar->kernels->combine(left, (split[]){waves[WAVE], left}, (cplx[]){weight, {1 / kept - 1, 0}}, kept == 1 ? 1 : 2, n_slots,
                                split_at(found->beam, (ptrdiff_t)b * n_slots));
    }
    if (needs_ideal) own->source.ideal = own->is_aimed = false;
    rbdsp_row_load(radar, row, found->beam, prior, user.doppler, user.origin);
}

/* The energy, times the echo's own, that it takes out at another Doppler shift; and the gain there, times the same. */
static double match_at(const radar_setup *radar, scene *found, const echo *user, double doppler, cplx *gain)
{
    const cplx *matched = found->by_symbol[1];
    cplx *slow = found->by_symbol[0], sum = {0, 0};
    rbdsp_slow_phases(radar, doppler - user->doppler, slow);
    for (int l = 0; l < radar->config.n_symbols; l++) sum = c_add(sum, c_conj_mul(slow[l], matched[l]));
    const double kept = rbdsp_kept_share(radar, found, doppler);
    charge(radar->work, 15.0 * radar->config.n_symbols);
    *gain = c_scale(sum, 1 / kept);
    return c_power(sum) / kept;
}

static double allowed_doppler(const radar_setup *radar, double doppler)
{
    return copysign(clamp(fabs(doppler), least_doppler(radar), radar->max_doppler), doppler);
}

double rbdsp_tune(const radar_setup *radar, scene *found, echo *user)
{
    scene_user *trial = &found->users[found->count];
    trial->user = *user;
    listen(radar, found, trial, found->by_antenna[0], found->by_symbol[1]);
    const double own_energy = radar->config.n_rx * overlap_of(radar, found, trial, trial).re + 1e-30;
    const int steps = is_long_frame(radar) ? TUNING_STEPS : 0;
    double best = user->doppler, most = -1, spacing = doppler_resolution(radar) / 4;
    cplx gain;
    for (int n = -steps; n <= steps; n++) {
        const double doppler = allowed_doppler(radar, user->doppler + n * spacing);
        const double energy = match_at(radar, found, user, doppler, &gain);
        if (energy > most) best = doppler;
        most = larger(most, energy);
    }
    for (int pass = 0; steps && pass < 2; pass++, spacing /= 8) {
        const double below = match_at(radar, found, user, best - spacing, &gain);
        const double above = match_at(radar, found, user, best + spacing, &gain);
        const double bend = 2 * most - below - above;
        if (bend > 0) best = allowed_doppler(radar, best + spacing * clamp((above - below) / (2 * bend), -1, 1));
        most = match_at(radar, found, user, best, &gain);
    }
    if (best != user->doppler) rbdsp_scene_retune(radar, found, trial, best);
    user->doppler = best;
    user->gain = c_scale(gain, 1 / own_energy);
    return most / own_energy;
}
