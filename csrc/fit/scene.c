#include "scene.h"

#include <stdlib.h>

#include "array.h"

void rbdsp_scene_create(radar_setup *radar, scene *found)
{
    rbdsp_scene_create_for(radar, found, radar->config.max_targets);
}

void rbdsp_scene_create_for(radar_setup *radar, scene *found, int capacity)
{
    const rbdsp_config *config = &radar->config;
    const transform *dft = &radar->dft;
    arena *memory = &radar->memory;
    const int length = radar->channel_length;
    found->capacity = capacity;
    found->source = radar->frame;
    found->band_excess = 1;
    found->users = ARENA_ARRAY(memory, scene_user, capacity + 1);
    found->residual = rbdsp_arena_split(memory, (size_t)config->n_rx * length);
    found->beam = rbdsp_arena_split(memory, length);
    found->channels = ARENA_ARRAY(memory, split, config->n_rx);
    found->doppler_phase = rbdsp_arena_split(memory, dft->n_slots);
    found->time_lever = rbdsp_arena_split(memory, length);
    found->rows = ARENA_ARRAY(memory, split, capacity + 1);
    found->weights = ARENA_ARRAY(memory, cplx, max_int(capacity, config->n_rx));
    if (radar->tx_delay_error) found->antennas = ARENA_ARRAY(memory, phase_ramp, config->n_tx);
    if (memory->failed) return;
    for (int k = 0; k <= capacity; k++) {
        found->users[k].steering = ARENA_ARRAY(memory, cplx, config->n_rx);
        for (int row = 0; row < WAVE_ROWS; row++) found->users[k].rows[row] = rbdsp_arena_split(memory, length);
    }
    for (int r = 0; r < config->n_rx; r++) found->channels[r] = frame_channel(radar, found->residual, r);
    for (int s = 0; s < length; s++) {
        const double time = (double)dft->index[s % dft->n_slots] / dft->length + symbol_time(radar, s / dft->n_slots);
        found->time_lever.im[s] = (float)(TWO_PI * time);
    }
}

static void aim_antennas(const radar_setup *radar, const echo *user, phase_ramp *antennas)
{
    const double step = beam_step(radar, user->u), start = beam_phase(radar, user->u, user->origin);
    for (int i = 0; i < radar->config.n_tx; i++) {
        const double place = i - (radar->config.n_tx - 1) / 2.0, late = radar->tx_delay_error[i];
        antennas[i] = make_ramp(place * start + radar->tx_phase_error_turns[i] - (user->origin + radar->half_bin) * late,
                                place * step - late);
    }
}

static void synthesise(const radar_setup *radar, const scene *found, const echo *user, const phase_ramp *antennas,
                       int n_rows, const split *rows)
{
    const kernel_table *k = radar->kernels;
    const transform *dft = &radar->dft;
    const echo_shape shape = shape_of(radar, user);
    const int n_spectra = min_int(n_rows, WAVE_BY_DOPPLER);
    for (int symbol = 0; symbol < radar->config.n_symbols; symbol++) {
        split out[WAVE_BY_DOPPLER];
        for (int row = 0; row < n_spectra; row++) out[row] = split_at(rows[row], symbol * dft->n_slots);
        k->echo_spectrum(&shape, antennas, split_at(radar->slot_pilots, symbol * dft->n_slots), dft->index, user->origin,
                         (float)angle_rate_of(radar, user->origin), (float)(PI * radar->config.n_tx * radar->squint),
                         dft->n_slots, n_spectra, out);
        for (int s = 0; found->delay_reach && n_rows > 1 && s < dft->n_slots; s++) {
            const float kept = abs(dft->index[s] - user->origin) <= found->delay_reach;
            out[WAVE_BY_DELAY].re[s] *= kept;
            out[WAVE_BY_DELAY].im[s] *= kept;
        }
        k->phasors(make_ramp(user->doppler * symbol_time(radar, symbol), (radar->half_bin + user->doppler) / dft->length),
                   dft->index, dft->mask, dft->n_slots, found->doppler_phase);
        for (int row = 0; row < n_spectra; row++)
            rbdsp_transform_inverse(dft, out[row], found->doppler_phase, out[row]);
    }
    if (n_rows > 1) k->multiply(rows[WAVE], found->time_lever, 0, radar->channel_length, rows[WAVE_BY_DOPPLER]);
}

void rbdsp_scene_synthesise(const radar_setup *radar, scene *found, scene_user *entry, int n_rows)
{
    if (entry->n_rows >= n_rows) return;
    if (found->antennas) aim_antennas(radar, &entry->user, found->antennas);
    synthesise(radar, found, &entry->user, found->antennas, n_rows, entry->rows);
    rbdsp_steering(radar->config.n_rx, entry->user.u, entry->steering);
    entry->n_rows = n_rows;
}

void rbdsp_scene_measure(const radar_setup *radar, scene *found)
{
    found->residual_energy = 0;
    for (int r = 0; r < radar->config.n_rx; r++) {
        cplx energy;
        radar->kernels->correlate(&found->channels[r], 1, found->channels[r], radar->channel_length, &energy);
        found->residual_energy += energy.re;
    }
}

void rbdsp_scene_rebuild(const radar_setup *radar, scene *found, int n_rows)
{
    for (int k = 0; k < found->count; k++) {
        rbdsp_scene_synthesise(radar, found, &found->users[k], n_rows);
        found->rows[k] = found->users[k].rows[WAVE];
    }
    for (int r = 0; r < radar->config.n_rx; r++) {
        for (int k = 0; k < found->count; k++)
            found->weights[k] = c_scale(c_mul(found->users[k].user.gain, found->users[k].steering[r]), -1);
        radar->kernels->combine(frame_channel(radar, found->source, r), found->rows, found->weights, found->count,
                               radar->channel_length, found->channels[r]);
    }
    rbdsp_scene_measure(radar, found);
}

void rbdsp_scene_reset(const radar_setup *radar, scene *found)
{
    found->count = 0;
    found->band_excess = 1;
    rbdsp_scene_rebuild(radar, found, 1);
    found->frame_energy = found->residual_energy;
}

/* Puts one echo back into the residual and takes another out; either may be NULL. */
static void exchange(const radar_setup *radar, scene *found, const scene_user *back, const scene_user *out)
{
    const scene_user *both[2] = {back ? back : out, out};
    const split rows[2] = {both[0]->rows[WAVE], out ? out->rows[WAVE] : (split){0}};
    const int count = back && out ? 2 : 1;
    for (int r = 0; r < radar->config.n_rx; r++) {
        cplx weights[2];
        for (int i = 0; i < count; i++)
            weights[i] = c_scale(c_mul(both[i]->user.gain, both[i]->steering[r]), both[i] == out ? -1 : 1);
        radar->kernels->combine(found->channels[r], rows, weights, count, radar->channel_length, found->channels[r]);
    }
    rbdsp_scene_measure(radar, found);
}

scene_user *rbdsp_scene_prepare(const radar_setup *radar, scene *found, int k, const echo *user, int n_rows)
{
    scene_user *entry = &found->users[k];
    entry->user = *user;
    entry->n_rows = 0;
    rbdsp_scene_synthesise(radar, found, entry, n_rows);
    return entry;
}

static void swap_users(scene_user *a, scene_user *b)
{
    const scene_user held = *a;
    *a = *b;
    *b = held;
}

void rbdsp_scene_add(const radar_setup *radar, scene *found, const echo *user, int n_rows)
{
    exchange(radar, found, NULL, rbdsp_scene_prepare(radar, found, found->count++, user, n_rows));
}

void rbdsp_scene_replace(const radar_setup *radar, scene *found, int k, const echo *user, int n_rows)
{
    scene_user *next = rbdsp_scene_prepare(radar, found, found->capacity, user, n_rows), *old = &found->users[k];
    rbdsp_scene_synthesise(radar, found, old, 1);
    exchange(radar, found, old, next);
    next->quality = old->quality;
    swap_users(old, next);
}

void rbdsp_scene_remove(const radar_setup *radar, scene *found, int k)
{
    rbdsp_scene_synthesise(radar, found, &found->users[k], 1);
    exchange(radar, found, &found->users[k], NULL);
    swap_users(&found->users[k], &found->users[--found->count]);
}

split rbdsp_scene_beam(const radar_setup *radar, scene *found, double u, bool lever)
{
    const int n_rx = radar->config.n_rx;
    if (n_rx == 1 && !lever) return found->residual;
    rbdsp_steering(n_rx, -u, found->weights);
    for (int r = 0; r < n_rx; r++)
        found->weights[r] = lever ? c_times_j(found->weights[r], PI * (r - (n_rx - 1) / 2.0) / n_rx)
                                  : c_scale(found->weights[r], 1.0 / n_rx);
    radar->kernels->combine((split){0}, found->channels, found->weights, n_rx, radar->channel_length, found->beam);
    return found->beam;
}

/* The part of a user's wave that its most alike neighbour does not share, in found->beam if there is one. */
static split distinct_wave(const radar_setup *radar, scene *found, const scene_user *own, double own_energy)
{
    const int length = radar->channel_length;
    const double reach = 10.0 / radar->config.n_tx + 4 * radar->max_doppler * beam_step(radar, own->user.u);
    split wave = own->rows[WAVE];
    double most = 0.003;
    for (scene_user *other = found->users; other < found->users + found->count; other++) {
        if (other == own || fabs(other->user.u - own->user.u) > reach) continue;
        cplx overlap, energy;
        rbdsp_scene_synthesise(radar, found, other, 1);
        radar->kernels->correlate(other->rows, 1, own->rows[WAVE], length, &overlap);
        radar->kernels->correlate(other->rows, 1, other->rows[WAVE], length, &energy);
        const double shared = c_power(overlap) / (energy.re * own_energy + 1e-300);
        if (shared <= most || shared > 0.999) continue;
        const cplx less = c_scale(overlap, -1 / energy.re);
        radar->kernels->combine(own->rows[WAVE], other->rows, &less, 1, length, wave = found->beam);
        most = shared;
    }
    return wave;
}

static angle_prior array_angle_of(const radar_setup *radar, scene *found, const scene_user *own)
{
    const int length = radar->channel_length;
    cplx energy, *heard = found->weights;
    radar->kernels->correlate(own->rows, 1, own->rows[WAVE], length, &energy);
    const split wave = distinct_wave(radar, found, own, energy.re);
    radar->kernels->correlate(&wave, 1, wave, length, &energy);
    for (int r = 0; r < radar->config.n_rx; r++) {
        radar->kernels->correlate(&wave, 1, found->channels[r], length, &heard[r]);
        heard[r] = c_add(heard[r], c_scale(c_mul(own->user.gain, own->steering[r]), energy.re));
    }
    return rbdsp_array_angle(radar->config.n_rx, heard, 1, own->user.u, 0);
}

split rbdsp_scene_isolate(const radar_setup *radar, scene *found, int k, angle_prior *prior)
{
    const int n_rx = radar->config.n_rx, length = radar->channel_length;
    scene_user *own = &found->users[k];
    rbdsp_scene_synthesise(radar, found, own, 1);
    split wave = own->rows[WAVE];
    *prior = (angle_prior){own->user.u, 0};
    if (n_rx > 1) *prior = array_angle_of(radar, found, own);
    if (found->antennas) {
        wave = found->users[found->capacity].rows[WAVE];
        synthesise(radar, found, &own->user, NULL, 1, &wave);
    }
    const cplx gain = c_scale(own->user.gain, sqrt(prior_share(*prior, own->user.u)));
    radar->kernels->combine(rbdsp_scene_beam(radar, found, prior->u, false), &wave, &gain, 1, length, found->beam);
    return found->beam;
}

double rbdsp_scene_freedom(const radar_setup *radar, const scene *found)
{
    return larger((double)radar->config.n_rx * radar->config.n_symbols * radar->dft.length - 2.5 * found->count, 1);
}

double rbdsp_scene_noise_power(const radar_setup *radar, const scene *found)
{
    return larger(found->band_excess * found->residual_energy / rbdsp_scene_freedom(radar, found),
                  ROUNDING_NOISE * found->frame_energy);
}
