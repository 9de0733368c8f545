#include "short_scene.h"

#include <string.h>

/* In passes: an echo's spectrum with its slopes. */
#define SPECTRUM_COST 16.0

void rbdsp_short_scene_create(radar_setup *radar, short_scene *scene)
{
    arena *memory = &radar->memory;
    const transform *dft = &radar->dft;
    const int n_rx = radar->config.n_rx, capacity = min_int(radar->config.max_targets, SHORT_MAX_USERS);
    const size_t n = PER_USER * (size_t)capacity;
    scene->capacity = capacity;
    scene->users = ARENA_ARRAY(memory, short_user, capacity);
    scene->residual = ARENA_ARRAY(memory, split, n_rx);
    scene->scratch = rbdsp_arena_split(memory, (size_t)n_rx * dft->n_slots);
    scene->beam = rbdsp_arena_split(memory, dft->n_slots);
    scene->doppler_phase = rbdsp_arena_split(memory, dft->n_slots);
    scene->weights = ARENA_ARRAY(memory, cplx, n_rx);
    scene->products = rbdsp_arena_array(memory, (size_t)capacity * capacity, sizeof *scene->products);
    scene->inverse = ARENA_ARRAY(memory, float, n * padded((int)n));
    quadratic *q = &scene->normal;
    q->curvature = ARENA_ARRAY(memory, double, n * n);
    q->factor = ARENA_ARRAY(memory, double, n * n);
    q->pinned = ARENA_ARRAY(memory, bool, n);
    double **vectors[] = {&q->gradient, &q->scale, &q->lower, &q->upper, &q->step, &scene->units};
    for (int i = 0; i < 6; i++) *vectors[i] = ARENA_ARRAY(memory, double, n);
    if (memory->failed) return;
    for (short_user *user = scene->users; user < scene->users + capacity; user++) {
        for (int row = 0; row < WAVE_ROWS; row++) user->rows[row] = rbdsp_arena_split(memory, dft->n_slots);
        user->wave = rbdsp_arena_split(memory, dft->n_slots);
        user->steering = ARENA_ARRAY(memory, cplx, n_rx);
    }
}

static void steer(const radar_setup *radar, double u, cplx *steering)
{
    const int n_rx = radar->config.n_rx;
    steering[0] = (cplx){1, 0};
    if (n_rx == 1) return;
    const cplx turn = phasor(-u / 2);
    steering[0] = phasor((n_rx - 1) * u / 4);
    for (int r = 1; r < n_rx; r++) steering[r] = c_mul(steering[r - 1], turn);
}

static split wave_of(const short_user *user) { return user->fresh ? user->rows[WAVE] : user->wave; }

static void measure(const radar_setup *radar, short_scene *scene, int r)
{
    double sums[3];
    radar->kernels->power_sums(scene->residual[r], scene->residual[r], radar->dft.n_slots, sums);
    scene->residual_energy = (r ? scene->residual_energy : 0) + sums[0];
    scene->fourth_moment = (r ? scene->fourth_moment : 0) + sums[2];
}

/* Takes `sign` times the users from `first` up to `end` out of the frame, or out of the residual. */
static void subtract(const radar_setup *radar, short_scene *scene, bool from_frame, int first, int end, double sign)
{
    split waves[SHORT_MAX_USERS];
    cplx weights[SHORT_MAX_USERS];
    for (int r = 0; r < radar->config.n_rx; r++) {
        for (int k = first; k < end; k++) {
            waves[k] = wave_of(&scene->users[k]);
            weights[k] = c_scale(c_mul(scene->users[k].anchor.gain, scene->users[k].steering[r]), -sign);
        }
        const split base = from_frame ? frame_channel(radar, radar->frame, r) : scene->residual[r];
        scene->residual[r] = split_at(scene->scratch, (ptrdiff_t)r * radar->dft.n_slots);
        radar->kernels->combine(base, waves + first, weights + first, end - first, radar->dft.n_slots, scene->residual[r]);
        measure(radar, scene, r);
    }
    charge_passes(radar, radar->config.n_rx * (end - first + 1));
}

void rbdsp_short_rebuild(const radar_setup *radar, short_scene *scene) { subtract(radar, scene, true, 0, scene->count, 1); }

void rbdsp_short_clear(const radar_setup *radar, short_scene *scene)
{
    scene->count = 0;
    scene->band_excess = 1;
    for (int r = 0; r < radar->config.n_rx; r++) {
        scene->residual[r] = frame_channel(radar, radar->frame, r);
        measure(radar, scene, r);
    }
    scene->frame_energy = scene->residual_energy;
    charge_passes(radar, radar->config.n_rx);
}

/* Fills the wave, or all rows. */
static void synthesise(const radar_setup *radar, const short_scene *scene, short_user *user, const echo *anchor, bool has_slopes)
{
    const kernel_table *k = radar->kernels;
    const transform *dft = &radar->dft;
    const echo_shape shape = shape_of(radar, anchor);
    const int n_spectra = has_slopes ? WAVE_BY_DOPPLER : 1;
    k->echo_spectrum(&shape, NULL, radar->slot_pilots, dft->index, anchor->origin, (float)angle_rate_of(radar, anchor->origin),
                     (float)(PI * radar->config.n_tx * radar->squint), dft->n_slots, n_spectra, user->rows);
    k->phasors(make_ramp(0, (radar->half_bin + anchor->doppler) / dft->length), dft->index, dft->mask, dft->n_slots,
               scene->doppler_phase);
    for (int row = 0; row < n_spectra; row++) rbdsp_transform_inverse(dft, user->rows[row], scene->doppler_phase, user->rows[row]);
    if (has_slopes) k->multiply(user->rows[WAVE], radar->time_lever, 0, dft->n_slots, user->rows[WAVE_BY_DOPPLER]);
    for (int row = 0; scene->rejects_dc && row < (has_slopes ? WAVE_ROWS : 1); row++) {
        rbdsp_remove_dc(radar, user->rows[row]);
        charge_passes(radar, 2);
    }
    charge_passes(radar, (has_slopes ? 1 : 0.7) * (SPECTRUM_COST + 5));

    user->has_old_slopes = !has_slopes;
    memcpy(user->behind, user->offsets, sizeof user->behind);
    user->behind[SIZE] = user->behind[PHASE] = 0; /* the slopes follow the gain */
    user->anchor = *anchor;
    memset(user->offsets, 0, sizeof user->offsets);
    steer(radar, anchor->u, user->steering);
    user->fresh = has_slopes;
    user->wave_energy = energy_of(radar, user->rows[WAVE]) + 1e-30;
}

void rbdsp_short_anchor(const radar_setup *radar, const short_scene *scene, short_user *user, const echo *anchor)
{
    synthesise(radar, scene, user, anchor, true);
}

void rbdsp_short_advance(const radar_setup *radar, const short_scene *scene, short_user *user, const echo *now)
{
    synthesise(radar, scene, user, now, false);
    radar->kernels->combine(user->rows[WAVE], NULL, NULL, 0, radar->dft.n_slots, user->wave);
}

void rbdsp_short_place(const radar_setup *radar, short_scene *scene, int k, const echo *user)
{
    short_user *own = &scene->users[k];
    if (k < scene->count) subtract(radar, scene, false, k, k + 1, -1);
    else scene->count++;
    rbdsp_short_anchor(radar, scene, own, user);
    cplx sum = {0, 0}, moment = {0, 0}, matched;
    for (int r = 0; r < radar->config.n_rx; r++) {
        radar->kernels->correlate(own->rows, 1, scene->residual[r], radar->dft.n_slots, &matched);
        matched = c_conj_mul(own->steering[r], matched);
        sum = c_add(sum, matched);
        moment = c_add(moment, c_times_j(matched, PI * antenna_place(radar, r)));
    }
    own->array_offset = c_conj_mul(sum, moment).re / (short_array_stiffness(radar) * c_power(sum) + 1e-300);
    charge_passes(radar, radar->config.n_rx);
    own->anchor.gain = c_scale(sum, 1 / (own->wave_energy * radar->config.n_rx));
    subtract(radar, scene, false, k, k + 1, 1);
}

void rbdsp_short_expect(const radar_setup *radar, short_scene *scene, const echo *user)
{
    short_user *own = &scene->users[scene->count++];
    rbdsp_short_anchor(radar, scene, own, user);
    own->anchor.gain = (cplx){0, 0};
}

echo rbdsp_short_echo(const radar_setup *radar, const short_user *user)
{
    const double *offsets = user->offsets;
    const echo *anchor = &user->anchor;
    return (echo){clamp(anchor->u + offsets[ANGLE], -1, 1), anchor->delay + offsets[DELAY],
                  clamp(anchor->doppler + offsets[DOPPLER], -radar->max_doppler, radar->max_doppler),
                  c_mul(anchor->gain, c_scale(phasor(offsets[PHASE] / TWO_PI), exp(offsets[SIZE]))), anchor->origin};
}

void rbdsp_short_multiply_rows(const radar_setup *radar, short_scene *scene, int a, int b)
{
    radar->kernels->correlate_fours(scene->users[a].rows, scene->users[b].rows, radar->dft.n_slots,
                                    (cplx *)scene->products[a * scene->capacity + b]);
    charge_passes(radar, WAVE_ROWS * WAVE_ROWS / (a == b ? 2.0 : 1));
}

void rbdsp_short_drop(const radar_setup *radar, short_scene *scene, int k)
{
    const short_user dropped = scene->users[k];
    scene->users[k] = scene->users[--scene->count];
    scene->users[scene->count] = dropped;
    for (int other = 0; k < scene->count && other < scene->count; other++)
        if (!scene->users[k].fresh && !scene->users[other].fresh)
            rbdsp_short_multiply_rows(radar, scene, max_int(k, other), min_int(k, other));
    rbdsp_short_rebuild(radar, scene);
}

split rbdsp_short_beam(const radar_setup *radar, short_scene *scene, double u, int n_antennas, int k)
{
    const int first = (radar->config.n_rx - n_antennas) / 2, n_slots = radar->dft.n_slots;
    cplx *weights = scene->weights, share = {0, 0};
    split beam = scene->residual[0];
    steer(radar, -u, weights);
    for (int r = first; r < first + n_antennas; r++) {
        weights[r] = c_scale(weights[r], 1.0 / n_antennas);
        if (k >= 0) share = c_add(share, c_mul(weights[r], scene->users[k].steering[r]));
    }
    if (radar->config.n_rx > 1) {
        radar->kernels->combine((split){0}, scene->residual + first, weights + first, n_antennas, n_slots, beam = scene->beam);
        charge_passes(radar, n_antennas);
    }
    if (k < 0) return beam;
    const split wave = wave_of(&scene->users[k]);
    const cplx gain = c_mul(share, scene->users[k].anchor.gain);
    radar->kernels->combine(beam, &wave, &gain, 1, n_slots, scene->beam);
    charge_passes(radar, 1);
    return scene->beam;
}

void rbdsp_short_move(const radar_setup *radar, short_user *user, const double *step)
{
    double *offsets = user->offsets;
    for (int i = 0; i < PER_USER; i++) offsets[i] += step[i];
    const cplx by_row[WAVE_ROWS] = {
        {1 + offsets[SIZE], offsets[PHASE]}, {offsets[ANGLE], 0}, {offsets[DELAY], 0}, {offsets[DOPPLER], 0}};
    radar->kernels->combine((split){0}, user->rows, by_row, WAVE_ROWS, radar->dft.n_slots, user->wave);
    charge_passes(radar, WAVE_ROWS);
    steer(radar, user->anchor.u + offsets[ANGLE], user->steering);
    user->fresh = false;
}
