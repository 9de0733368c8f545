#include "short_fit.h"

#include <string.h>

enum { WAVE, BY_U, BY_DELAY, BY_DOPPLER };
enum { SIZE, PHASE, ANGLE, DELAY, DOPPLER };

/* In noise powers: what the linear model may leave of an echo. Less than noise does to any one of its parameters. */
#define TOLERANCE 0.5
/* Float arithmetic cannot invert a normal matrix of unit diagonal that has a smaller pivot. */
#define LEAST_PIVOT 3e-5
/* Passes over the users that find their gains; each leaves the square of their correlation. */
enum { GAIN_SWEEPS = 3 };
/* In work_meter's units: a sample of an echo's spectrum, and an entry of the normal matrix. */
#define SPECTRUM_COST 7.0
#define ENTRY_COST 20.0

void rbdsp_short_scene_create(radar_setup *radar, short_scene *scene)
{
    arena *memory = &radar->memory;
    const transform *dft = &radar->dft;
    const int n_rx = radar->config.n_rx, capacity = min_int(radar->config.max_targets, SHORT_MAX_USERS);
    const size_t n = SHORT_PARAMETERS * (size_t)capacity;
    scene->capacity = capacity;
    scene->users = ARENA_ARRAY(memory, short_user, capacity);
    scene->residual = ARENA_ARRAY(memory, split, n_rx);
    scene->scratch = rbdsp_arena_split(memory, (size_t)n_rx * dft->n_slots);
    scene->beam = rbdsp_arena_split(memory, dft->n_slots);
    scene->doppler_phase = rbdsp_arena_split(memory, dft->n_slots);
    scene->time_lever = rbdsp_arena_split(memory, dft->n_slots);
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
        for (int row = 0; row < SHORT_ROWS; row++) user->rows[row] = rbdsp_arena_split(memory, dft->n_slots);
        user->wave = rbdsp_arena_split(memory, dft->n_slots);
        user->steering = ARENA_ARRAY(memory, cplx, n_rx);
    }
    for (int s = 0; s < dft->n_slots; s++) scene->time_lever.im[s] = (float)(TWO_PI * dft->index[s] / dft->length);
}

static void charge_passes(const radar_setup *radar, double passes) { charge(radar->work, passes * radar->dft.length); }

static double antenna_place(const radar_setup *radar, int r) { return r - (radar->config.n_rx - 1) / 2.0; }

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

static void rebuild(const radar_setup *radar, short_scene *scene) { subtract(radar, scene, true, 0, scene->count, 1); }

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

static void remove_mean(const radar_setup *radar, split row)
{
    const split ones = {radar->dft.mask, radar->dft.mask}; /* 1 + j */
    cplx sum;
    radar->kernels->correlate(&ones, 1, row, radar->dft.n_slots, &sum);
    const cplx less = c_scale(sum, -0.5 / radar->dft.length);
    radar->kernels->combine(row, &ones, &less, 1, radar->dft.n_slots, row);
    charge_passes(radar, 2);
}

static void anchor_at(const radar_setup *radar, const short_scene *scene, short_user *user, const echo *anchor)
{
    const kernel_table *k = radar->kernels;
    const transform *dft = &radar->dft;
    const echo_shape shape = shape_of(radar, anchor);
    k->echo_spectrum(&shape, NULL, radar->slot_pilots, dft->index, anchor->origin, (float)angle_rate_of(radar, anchor->origin),
                     (float)(PI * radar->config.n_tx * radar->squint), dft->n_slots, BY_DOPPLER, user->rows);
    k->phasors(make_ramp(0, (radar->half_bin + anchor->doppler) / dft->length), dft->index, dft->mask, dft->n_slots,
               scene->doppler_phase);
    for (int row = 0; row < BY_DOPPLER; row++)
        rbdsp_transform_inverse(dft, user->rows[row], scene->doppler_phase, user->rows[row]);
    k->multiply(user->rows[WAVE], scene->time_lever, 0, dft->n_slots, user->rows[BY_DOPPLER]);
    for (int row = 0; scene->rejects_dc && row < SHORT_ROWS; row++) remove_mean(radar, user->rows[row]);
    cplx energy;
    k->correlate(user->rows, 1, user->rows[WAVE], dft->n_slots, &energy);
    charge_passes(radar, SPECTRUM_COST + 5);

    user->anchor = *anchor;
    memset(user->offsets, 0, sizeof user->offsets);
    steer(radar, anchor->u, user->steering);
    user->fresh = true;
    user->wave_energy = energy.re + 1e-30;
}

void rbdsp_short_place(const radar_setup *radar, short_scene *scene, int k, const echo *user)
{
    short_user *own = &scene->users[k];
    if (k < scene->count) subtract(radar, scene, false, k, k + 1, -1);
    else scene->count++;
    anchor_at(radar, scene, own, user);
    cplx sum = {0, 0}, moment = {0, 0}, heard;
    for (int r = 0; r < radar->config.n_rx; r++) {
        radar->kernels->correlate(own->rows, 1, scene->residual[r], radar->dft.n_slots, &heard);
        heard = c_conj_mul(own->steering[r], heard);
        sum = c_add(sum, heard);
        moment = c_add(moment, c_times_j(heard, PI * antenna_place(radar, r)));
    }
    own->array_offset = c_conj_mul(sum, moment).re / (short_array_stiffness(radar) * c_power(sum) + 1e-300);
    charge_passes(radar, radar->config.n_rx);
    own->anchor.gain = c_scale(sum, 1 / (own->wave_energy * radar->config.n_rx));
    subtract(radar, scene, false, k, k + 1, 1);
}

void rbdsp_short_expect(const radar_setup *radar, short_scene *scene, const echo *user)
{
    short_user *own = &scene->users[scene->count++];
    anchor_at(radar, scene, own, user);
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

static void multiply_rows(const radar_setup *radar, short_scene *scene, int a, int b)
{
    radar->kernels->correlate_fours(scene->users[a].rows, scene->users[b].rows, radar->dft.n_slots,
                                    (cplx *)scene->products[a * scene->capacity + b]);
    charge_passes(radar, SHORT_ROWS * SHORT_ROWS / (a == b ? 2.0 : 1));
}

void rbdsp_short_drop(const radar_setup *radar, short_scene *scene, int k)
{
    const short_user dropped = scene->users[k];
    scene->users[k] = scene->users[--scene->count];
    scene->users[scene->count] = dropped;
    for (int other = 0; k < scene->count && other < scene->count; other++)
        if (!scene->users[k].fresh && !scene->users[other].fresh)
            multiply_rows(radar, scene, max_int(k, other), min_int(k, other));
    rebuild(radar, scene);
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

/* What the residual holds of a user's rows, and of its wave under the steering vector's slope by u. */
typedef struct {
    cplx rows[SHORT_ROWS], by_array;
} hearing;

static hearing hear(const radar_setup *radar, short_scene *scene, const short_user *user)
{
    const int n_rx = radar->config.n_rx, n_slots = radar->dft.n_slots;
    hearing heard = {0};
    split beam = scene->residual[0];
    if (n_rx > 1) {
        for (int r = 0; r < n_rx; r++) scene->weights[r] = c_times_j(c_conj(user->steering[r]), PI * antenna_place(radar, r));
        radar->kernels->combine((split){0}, scene->residual, scene->weights, n_rx, n_slots, beam = scene->beam);
        radar->kernels->correlate(user->rows, 1, beam, n_slots, &heard.by_array);
        for (int r = 0; r < n_rx; r++) scene->weights[r] = c_conj(user->steering[r]);
        radar->kernels->combine((split){0}, scene->residual, scene->weights, n_rx, n_slots, beam);
        charge_passes(radar, 2 * n_rx + 1);
    }
    radar->kernels->correlate(user->rows, SHORT_ROWS, beam, n_slots, heard.rows);
    charge_passes(radar, SHORT_ROWS);
    return heard;
}

/* The product of two steering vectors, weighted by 1, π·r and (π·r)². */
static void overlap_arrays(const radar_setup *radar, const short_user *a, const short_user *b, cplx sums[3])
{
    sums[0] = sums[1] = sums[2] = (cplx){0, 0};
    for (int r = 0; r < radar->config.n_rx; r++) {
        cplx term = c_conj_mul(a->steering[r], b->steering[r]);
        for (int order = 0; order < 3; order++, term = c_scale(term, PI * antenna_place(radar, r)))
            sums[order] = c_add(sums[order], term);
    }
}

/* The slopes of an echo scale with its gain, so fresh anchors get theirs before the step. Returns the energy gained. */
static double fit_fresh_gains(const radar_setup *radar, short_scene *scene, hearing *heard)
{
    cplx arrays[SHORT_MAX_USERS][SHORT_MAX_USERS][3];
    double fall = 0;
    for (int sweep = 0; sweep < GAIN_SWEEPS; sweep++)
        for (int b = 0; b < scene->count; b++) {
            short_user *own = &scene->users[b];
            if (!own->fresh) continue;
            const cplx change = c_scale(heard[b].rows[WAVE], 1 / (own->wave_energy * radar->config.n_rx));
            own->anchor.gain = c_add(own->anchor.gain, change);
            fall += c_conj_mul(change, heard[b].rows[WAVE]).re;
            for (int a = 0; a < scene->count; a++) {
                if (sweep == 0) overlap_arrays(radar, &scene->users[a], own, arrays[a][b]);
                const cplx weight = c_mul(change, arrays[a][b][0]);
                for (int row = 0; row < SHORT_ROWS; row++) {
                    const cplx product = b <= a ? scene->products[a * scene->capacity + b][WAVE][row]
                                                : c_conj(scene->products[b * scene->capacity + a][row][WAVE]);
                    heard[a].rows[row] = c_sub(heard[a].rows[row], c_mul(weight, product));
                    if (row == WAVE)
                        heard[a].by_array = c_sub(heard[a].by_array, c_times_j(c_mul(c_mul(change, arrays[a][b][1]), product), 1));
                }
            }
        }
    return fall;
}

static int row_of(int parameter) { return parameter <= PHASE ? WAVE : parameter - 1; }

/* The block of Re(JᴴJ) for users b ≤ a, and its mirror image. */
static void fill_block(const radar_setup *radar, const short_scene *scene, int a, int b)
{
    const quadratic *q = &scene->normal;
    cplx(*waves)[SHORT_ROWS] = scene->products[a * scene->capacity + b], array[3], sums[SHORT_ROWS][SHORT_ROWS];
    overlap_arrays(radar, &scene->users[a], &scene->users[b], array);
    const cplx gains = c_conj_mul(scene->users[a].anchor.gain, scene->users[b].anchor.gain);
    for (int order = 0; order < 3; order++) array[order] = c_mul(array[order], gains);
    for (int j = 0; j < SHORT_ROWS; j++)
        for (int i = 0; i < SHORT_ROWS; i++) sums[j][i] = c_mul(array[0], waves[j][i]);
    for (int row = 0; radar->config.n_rx > 1 && row < SHORT_ROWS; row++) {
        sums[row][BY_U] = c_add(sums[row][BY_U], c_times_j(c_mul(array[1], waves[row][WAVE]), 1));
        sums[BY_U][row] = c_add(sums[BY_U][row], c_times_j(c_mul(array[1], waves[WAVE][row]), -1));
    }
    sums[BY_U][BY_U] = c_add(sums[BY_U][BY_U], c_mul(array[2], waves[WAVE][WAVE]));
    for (int i = 0; i < SHORT_PARAMETERS; i++)
        for (int j = 0; j < SHORT_PARAMETERS; j++) {
            const cplx sum = sums[row_of(j)][row_of(i)];
            const int row = SHORT_PARAMETERS * a + i, column = SHORT_PARAMETERS * b + j;
            q->curvature[row * q->n + column] = q->curvature[column * q->n + row] =
                (i == PHASE) == (j == PHASE) ? sum.re : i == PHASE ? sum.im : -sum.im;
        }
}

/* The largest phase that a unit of each parameter turns any part of the echo by. */
static void radians_per_unit(const radar_setup *radar, const short_user *user, double radians[SHORT_PARAMETERS])
{
    radians[SIZE] = radians[PHASE] = 1;
    radians[ANGLE] = PI / 2 * max_int(radar->config.n_tx, radar->config.n_rx);
    radians[DELAY] = TWO_PI * (radar->config.n_subcarriers / 2.0 + fabs((double)user->anchor.origin));
    radians[DOPPLER] = PI;
}

static void fill_gradient(const radar_setup *radar, const short_scene *scene, int k, const hearing *heard)
{
    /* In radians: as far as the linear model points the right way. The gain's phase follows the others. */
    static const double TRUSTED[SHORT_PARAMETERS] = {0.7, 1e9, 1.2, 2.0, 0.8};
    const quadratic *q = &scene->normal;
    const short_user *user = &scene->users[k];
    double *lower = q->lower + SHORT_PARAMETERS * k, *upper = q->upper + SHORT_PARAMETERS * k, radians[SHORT_PARAMETERS];
    radians_per_unit(radar, user, radians);
    for (int i = 0; i < SHORT_PARAMETERS; i++) {
        const cplx row = heard->rows[row_of(i)];
        const cplx sum = c_conj_mul(user->anchor.gain, i == ANGLE ? c_add(row, heard->by_array) : row);
        q->gradient[SHORT_PARAMETERS * k + i] = i == PHASE ? sum.im : sum.re;
        lower[i] = -(upper[i] = TRUSTED[i] / radians[i]);
    }
    const double u = user->anchor.u + user->offsets[ANGLE], doppler = user->anchor.doppler + user->offsets[DOPPLER];
    lower[ANGLE] = clamp(-1 - u, lower[ANGLE], 0);
    upper[ANGLE] = clamp(1 - u, 0, upper[ANGLE]);
    lower[DOPPLER] = clamp(-radar->max_doppler - doppler, lower[DOPPLER], 0);
    upper[DOPPLER] = clamp(radar->max_doppler - doppler, 0, upper[DOPPLER]);
}

/* Each parameter's range, as a weak prior: it bounds the variance of what the samples say nothing about. */
static void add_priors(const radar_setup *radar, const short_scene *scene, double noise_power, bool hold_delays)
{
    const quadratic *q = &scene->normal;
    const double precision[SHORT_PARAMETERS] = {0.01, 0.01, 3, 12, 3 / larger(square(radar->max_doppler), 1e-30)};
    for (int first = 0; first < q->n; first += SHORT_PARAMETERS)
        for (int i = 0; i < SHORT_PARAMETERS; i++) {
            double *entry = &q->curvature[(first + i) * (q->n + 1)];
            *entry = (*entry + noise_power / 2 * precision[i]) * (hold_delays && i == DELAY ? 1e8 : 1);
            q->scale[first + i] = *entry;
            scene->units[first + i] = 1 / sqrt(*entry);
        }
}

static bool solve(const radar_setup *radar, short_scene *scene)
{
    const quadratic *q = &scene->normal;
    const int n = q->n, stride = padded(n);
    const double *units = scene->units;
    for (int i = 0; i < n; i++) {
        float *row = scene->inverse + i * stride;
        memset(row + stride - MAX_LANES, 0, MAX_LANES * sizeof *row);
        for (int j = 0; j < n; j++) row[j] = (float)(q->curvature[i * n + j] * units[i] * units[j]);
    }
    charge(radar->work, n * n * (ENTRY_COST + n / 2.0));
    if (!(radar->kernels->invert(scene->inverse, n) > LEAST_PIVOT)) return false;
    double step[SHORT_PARAMETERS * SHORT_MAX_USERS];
    memset(step, 0, sizeof(double) * (size_t)n);
    for (int j = 0; j < n; j++) {
        const double pull = q->gradient[j] * units[j];
        for (int i = 0; i < n; i++) step[i] += pull * scene->inverse[j * stride + i];
    }
    bool within_bounds = true;
    for (int i = 0; i < n; i++) {
        q->step[i] = step[i] * units[i];
        within_bounds &= q->step[i] >= q->lower[i] && q->step[i] <= q->upper[i];
    }
    if (within_bounds) return true;
    rbdsp_quadratic_step(q, 0);
    charge(radar->work, 4.0 * n * n * n);
    return true;
}

static void move(const radar_setup *radar, short_user *user, const double *step)
{
    double *offsets = user->offsets;
    for (int i = 0; i < SHORT_PARAMETERS; i++) offsets[i] += step[i];
    const cplx by_row[SHORT_ROWS] = {
        {1 + offsets[SIZE], offsets[PHASE]}, {offsets[ANGLE], 0}, {offsets[DELAY], 0}, {offsets[DOPPLER], 0}};
    radar->kernels->combine((split){0}, user->rows, by_row, SHORT_ROWS, radar->dft.n_slots, user->wave);
    charge_passes(radar, SHORT_ROWS);
    steer(radar, user->anchor.u + offsets[ANGLE], user->steering);
    user->fresh = false;
}

bool rbdsp_short_step(const radar_setup *radar, short_scene *scene, bool hold_delays)
{
    quadratic *q = &scene->normal;
    hearing heard[SHORT_MAX_USERS];
    q->n = SHORT_PARAMETERS * scene->count;
    for (int a = 0; a < scene->count; a++) {
        for (int b = 0; b <= a; b++)
            if (scene->users[a].fresh || scene->users[b].fresh) multiply_rows(radar, scene, a, b);
        heard[a] = hear(radar, scene, &scene->users[a]);
    }
    scene->residual_energy -= fit_fresh_gains(radar, scene, heard);
    for (int a = 0; a < scene->count; a++) {
        for (int b = 0; b <= a; b++) fill_block(radar, scene, a, b);
        fill_gradient(radar, scene, a, &heard[a]);
    }
    add_priors(radar, scene, short_noise_power(radar, scene), hold_delays);
    const bool solved = solve(radar, scene);
    for (int k = 0; solved && k < scene->count; k++) {
        short_user *user = &scene->users[k];
        const double *step = q->step + SHORT_PARAMETERS * k;
        const double pull = c_conj_mul(user->anchor.gain, heard[k].by_array).re;
        user->array_offset = pull / (short_array_stiffness(radar) * short_energy(radar, user) + 1e-300) - step[ANGLE];
        move(radar, user, step);
    }
    rebuild(radar, scene);
    return solved;
}

/* The energy of the second-order terms that the linear model leaves out. The weights are the mean squares of a phase
 * that is spread evenly up to its largest value, and of half its square. */
static double nonlinear_energy(const radar_setup *radar, const short_scene *scene, int k)
{
    /* The delay's own term lies in the far side lobes, at right angles to every slope, so it biases nothing. */
    const double harmless = 0.25;
    const short_user *user = &scene->users[k];
    double radians[SHORT_PARAMETERS], turn[SHORT_PARAMETERS], energy[SHORT_PARAMETERS];
    radians_per_unit(radar, user, radians);
    for (int i = 0; i < SHORT_PARAMETERS; i++) {
        turn[i] = square(user->offsets[i] * radians[i]);
        energy[i] = square(user->offsets[i]) * scene->normal.scale[SHORT_PARAMETERS * k + i];
    }
    const double gain = turn[SIZE] + turn[PHASE], lobe = turn[ANGLE] + turn[DOPPLER];
    return (energy[SIZE] + energy[PHASE]) * gain / 4 + (energy[ANGLE] + energy[DOPPLER]) * (gain + 0.15 * lobe) +
           energy[DELAY] * (gain + turn[ANGLE] + turn[DOPPLER] / 3 + harmless * 0.15 * turn[DELAY]);
}

bool rbdsp_short_reanchor(const radar_setup *radar, short_scene *scene)
{
    const double tolerance = TOLERANCE * short_noise_power(radar, scene);
    bool any = false;
    for (int k = 0; k < scene->count; k++) {
        short_user *user = &scene->users[k];
        if (user->fresh || nonlinear_energy(radar, scene, k) <= tolerance) continue;
        const echo now = rbdsp_short_echo(radar, user);
        anchor_at(radar, scene, user, &now);
        any = true;
    }
    if (any) rebuild(radar, scene);
    return any;
}

/* One over the SIZE entry of the inverse of the user's own block of the covariance. */
static double distinct_share(const float *own, int stride)
{
    double block[SHORT_PARAMETERS][SHORT_PARAMETERS];
    for (int i = 0; i < SHORT_PARAMETERS; i++)
        for (int j = 0; j < SHORT_PARAMETERS; j++) block[i][j] = own[i * stride + j];
    for (int last = SHORT_PARAMETERS - 1; last > 0; last--)
        for (int i = 0; i < last; i++) {
            const double ratio = block[i][last] / block[last][last];
            for (int j = 0; j < last; j++) block[i][j] -= ratio * block[last][j];
        }
    return block[0][0] > 0 ? 1 / block[0][0] : 0;
}

void rbdsp_short_assess(const radar_setup *radar, short_scene *scene)
{
    const int stride = padded(scene->normal.n);
    const double noise_power = short_noise_power(radar, scene);
    for (int k = 0; k < scene->count; k++) {
        short_user *user = &scene->users[k];
        const float *own = scene->inverse + SHORT_PARAMETERS * k * (stride + 1);
        double variance[SHORT_PARAMETERS];
        for (int i = ANGLE; i < SHORT_PARAMETERS; i++)
            variance[i] = noise_power / 2 * own[i * (stride + 1)] / scene->normal.scale[SHORT_PARAMETERS * k + i];
        user->quality = (echo_quality){variance[ANGLE], variance[DELAY], variance[DOPPLER], noise_power, 0};
        user->distinct_share = distinct_share(own, stride);
        user->doppler_inflation = own[DOPPLER * (stride + 1)];
    }
}
