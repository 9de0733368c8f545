#include "short_fit.h"

#include <string.h>

#include "fit/separation.h"

/* Float arithmetic cannot invert a normal matrix of unit diagonal that has a smaller pivot. */
#define LEAST_PIVOT 3e-5
/* Passes over the users that find their gains; each leaves the square of their correlation. */
enum { GAIN_SWEEPS = 3 };
/* A step whose second-order terms hold less than this share of its echo turns the slopes by under a tenth of a radian. */
#define OLD_SLOPES_ERROR 1e-4
/* In work_meter's units: an entry of the normal matrix. */
#define ENTRY_COST 12.0

/* What the residual holds of a user's rows, and of its wave under the steering vector's slope by u. */
typedef struct {
    cplx rows[WAVE_ROWS], by_array;
} hearing;

static hearing hear(const radar_setup *radar, short_scene *scene, const short_user *user)
{
    const int n_rx = radar->config.n_rx, n_slots = radar->dft.n_slots;
    hearing matched = {0};
    split beam = scene->residual[0];
    if (n_rx > 1) {
        for (int r = 0; r < n_rx; r++) scene->weights[r] = c_times_j(c_conj(user->steering[r]), PI * antenna_place(radar, r));
        radar->kernels->combine((split){0}, scene->residual, scene->weights, n_rx, n_slots, beam = scene->beam);
        radar->kernels->correlate(user->rows, 1, beam, n_slots, &matched.by_array);
        for (int r = 0; r < n_rx; r++) scene->weights[r] = c_conj(user->steering[r]);
        radar->kernels->combine((split){0}, scene->residual, scene->weights, n_rx, n_slots, beam);
        charge_passes(radar, 2 * n_rx + 1);
    }
    radar->kernels->correlate(user->rows, WAVE_ROWS, beam, n_slots, matched.rows);
    charge_passes(radar, WAVE_ROWS);
    return matched;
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
static double fit_fresh_gains(const radar_setup *radar, short_scene *scene, hearing *matched)
{
    cplx arrays[SHORT_MAX_USERS][SHORT_MAX_USERS][3];
    double fall = 0;
    for (int sweep = 0; sweep < GAIN_SWEEPS; sweep++)
        for (int b = 0; b < scene->count; b++) {
            short_user *own = &scene->users[b];
            if (!own->fresh) continue;
            const cplx change = c_scale(matched[b].rows[WAVE], 1 / (own->wave_energy * radar->config.n_rx));
            own->anchor.gain = c_add(own->anchor.gain, change);
            fall += c_conj_mul(change, matched[b].rows[WAVE]).re;
            for (int a = 0; a < scene->count; a++) {
                if (sweep == 0) overlap_arrays(radar, &scene->users[a], own, arrays[a][b]);
                const cplx weight = c_mul(change, arrays[a][b][0]);
                for (int row = 0; row < WAVE_ROWS; row++) {
                    const cplx product = b <= a ? scene->products[a * scene->capacity + b][WAVE][row]
                                                : c_conj(scene->products[b * scene->capacity + a][row][WAVE]);
                    matched[a].rows[row] = c_sub(matched[a].rows[row], c_mul(weight, product));
                    if (row == WAVE)
                        matched[a].by_array =
                            c_sub(matched[a].by_array, c_times_j(c_mul(c_mul(change, arrays[a][b][1]), product), 1));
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
    cplx(*waves)[WAVE_ROWS] = scene->products[a * scene->capacity + b], array[3], sums[WAVE_ROWS][WAVE_ROWS];
    overlap_arrays(radar, &scene->users[a], &scene->users[b], array);
    const cplx gains = c_conj_mul(scene->users[a].anchor.gain, scene->users[b].anchor.gain);
    for (int order = 0; order < 3; order++) array[order] = c_mul(array[order], gains);
    for (int j = 0; j < WAVE_ROWS; j++)
        for (int i = 0; i < WAVE_ROWS; i++) sums[j][i] = c_mul(array[0], waves[j][i]);
    for (int row = 0; radar->config.n_rx > 1 && row < WAVE_ROWS; row++) {
        sums[row][WAVE_BY_U] = c_add(sums[row][WAVE_BY_U], c_times_j(c_mul(array[1], waves[row][WAVE]), 1));
        sums[WAVE_BY_U][row] = c_add(sums[WAVE_BY_U][row], c_times_j(c_mul(array[1], waves[WAVE][row]), -1));
    }
    sums[WAVE_BY_U][WAVE_BY_U] = c_add(sums[WAVE_BY_U][WAVE_BY_U], c_mul(array[2], waves[WAVE][WAVE]));
    const ptrdiff_t n = q->n;
    double *const block = q->curvature + PER_USER * (a * n + b), *const mirror = q->curvature + PER_USER * (b * n + a);
    for (int i = 0; i < PER_USER; i++)
        for (int j = 0; j < PER_USER; j++) {
            const cplx sum = sums[row_of(j)][row_of(i)];
            block[i * n + j] = mirror[j * n + i] = (i == PHASE) == (j == PHASE) ? sum.re : i == PHASE ? sum.im : -sum.im;
        }
}

/* In radians: as far as the linear model points the right way. The gain's phase follows the others. */
static const double TRUSTED[PER_USER] = {0.7, 1e9, 1.2, 2.0, 0.8};

static void fill_gradient(const radar_setup *radar, const short_scene *scene, int k, const hearing *matched)
{
    const quadratic *q = &scene->normal;
    const short_user *user = &scene->users[k];
    double *lower = q->lower + PER_USER * k, *upper = q->upper + PER_USER * k, radians[PER_USER];
    rbdsp_radians_per_unit(radar, &user->anchor, radians);
    for (int i = 0; i < PER_USER; i++) {
        const cplx row = matched->rows[row_of(i)];
        const cplx sum = c_conj_mul(user->anchor.gain, i == ANGLE ? c_add(row, matched->by_array) : row);
        q->gradient[PER_USER * k + i] = i == PHASE ? sum.im : sum.re;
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
    const double precision[PER_USER] = {0.01, 0.01, 3, 12, 3 / larger(square(radar->max_doppler), 1e-30)};
    for (int first = 0; first < q->n; first += PER_USER)
        for (int i = 0; i < PER_USER; i++) {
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
    double step[PER_USER * SHORT_MAX_USERS];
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

static bool is_cut(const radar_setup *radar, const short_user *user, const double *step)
{
    double radians[PER_USER];
    rbdsp_radians_per_unit(radar, &user->anchor, radians);
    for (int i = 0; i < PER_USER; i++)
        if (fabs(step[i]) * radians[i] > (1 - 1e-6) * TRUSTED[i]) return true;
    return false;
}

bool rbdsp_short_step(const radar_setup *radar, short_scene *scene, bool hold_delays)
{
    quadratic *q = &scene->normal;
    hearing matched[SHORT_MAX_USERS];
    q->n = PER_USER * scene->count;
    for (int a = 0; a < scene->count; a++) {
        for (int b = 0; b <= a; b++)
            if (scene->users[a].fresh || scene->users[b].fresh) rbdsp_short_multiply_rows(radar, scene, a, b);
        matched[a] = hear(radar, scene, &scene->users[a]);
    }
    scene->residual_energy -= fit_fresh_gains(radar, scene, matched);
    for (int a = 0; a < scene->count; a++) {
        for (int b = 0; b <= a; b++) fill_block(radar, scene, a, b);
        fill_gradient(radar, scene, a, &matched[a]);
    }
    add_priors(radar, scene, short_noise_power(radar, scene), hold_delays);
    const bool solved = solve(radar, scene);
    scene->is_step_cut = false;
    for (int k = 0; solved && k < scene->count; k++) {
        short_user *user = &scene->users[k];
        const double *step = q->step + PER_USER * k;
        const double pull = c_conj_mul(user->anchor.gain, matched[k].by_array).re;
        user->array_offset = pull / (short_array_stiffness(radar) * short_energy(radar, user) + 1e-300) - step[ANGLE];
        scene->is_step_cut |= is_cut(radar, user, step);
        rbdsp_short_move(radar, user, step);
    }
    rbdsp_short_rebuild(radar, scene);
    return solved;
}

bool rbdsp_short_reanchor(const radar_setup *radar, short_scene *scene)
{
    const double tolerance = LINEAR_TOLERANCE * short_noise_power(radar, scene);
    bool any = false;
    for (int k = 0; k < scene->count; k++) {
        short_user *user = &scene->users[k];
        const double *behind = user->has_old_slopes ? user->behind : NULL, *scale = scene->normal.scale + PER_USER * k;
        const double error = user->fresh ? 0 : rbdsp_nonlinear_energy(radar, &user->anchor, user->offsets, behind, scale);
        if (error <= tolerance) continue;
        const echo now = rbdsp_short_echo(radar, user);
        if (!behind && error < OLD_SLOPES_ERROR * short_energy(radar, user)) rbdsp_short_advance(radar, scene, user, &now);
        else rbdsp_short_anchor(radar, scene, user, &now);
        any = true;
    }
    if (any) rbdsp_short_rebuild(radar, scene);
    return any;
}

/* One over the SIZE entry of the inverse of the user's own block of the covariance. */
static double distinct_share(const float *own, int stride)
{
    double block[PER_USER][PER_USER];
    for (int i = 0; i < PER_USER; i++)
        for (int j = 0; j < PER_USER; j++) block[i][j] = own[i * stride + j];
    for (int last = PER_USER - 1; last > 0; last--)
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
        const float *own = scene->inverse + PER_USER * k * (stride + 1);
        double variance[PER_USER];
        for (int i = ANGLE; i < PER_USER; i++)
            variance[i] = noise_power / 2 * own[i * (stride + 1)] / scene->normal.scale[PER_USER * k + i];
        user->quality = (echo_quality){variance[ANGLE], variance[DELAY], variance[DOPPLER], noise_power, 0};
        user->distinct_share = distinct_share(own, stride);
        user->doppler_inflation = own[DOPPLER * (stride + 1)];
        const double doppler = user->anchor.doppler + user->offsets[DOPPLER];
        if (!is_at_speed_limit(radar, doppler)) continue;
        const int at = PER_USER * k + DOPPLER;
        double overshoot = -scene->normal.step[at];
        for (int j = 0; j < scene->normal.n; j++)
            overshoot += scene->units[at] * scene->inverse[at * stride + j] * scene->units[j] * scene->normal.gradient[j];
        user->quality.flags = pinned_flag(doppler, overshoot, variance[DOPPLER]);
    }
}
