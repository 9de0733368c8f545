/* Levenberg-Marquardt. A column of the Jacobian is a steering vector times a wave, so its inner products
 * cost the same for any number of antennas. The gain moves by a factor exp(size + j·phase), which follows
 * the phase that a step in delay or Doppler brings with it. */
#include "fit.h"

#include <string.h>

enum { SIZE, PHASE, ANGLE, DELAY, DOPPLER, PER_USER };

/* In noise powers: an error of the fit that does not matter. */
#define TOLERANCE 0.03
/* Two users whose waves are this alike are barely told apart. */
#define LEAST_OWN_SHARE 0.05
/* Angle and Doppler are on a ridge when knowing the rest would lower the shift's variance this much. */
#define RIDGE_INFLATION 300.0

void rbdsp_fitter_create(radar_setup *radar, fitter *fit)
{
    const size_t n = PER_USER * (size_t)max_int(radar->config.max_targets, 2);
    quadratic *q = &fit->normal;
    double **matrices[] = {&q->curvature, &q->factor, &fit->covariance};
    double **vectors[] = {&q->gradient, &q->scale, &q->lower, &q->upper, &q->step};
    for (int i = 0; i < 3; i++) *matrices[i] = ARENA_ARRAY(&radar->memory, double, n * n);
    for (int i = 0; i < 5; i++) *vectors[i] = ARENA_ARRAY(&radar->memory, double, n);
    q->pinned = ARENA_ARRAY(&radar->memory, bool, n);
    fit->before = ARENA_ARRAY(&radar->memory, echo, n / PER_USER);
}

static int row_of(int parameter) { return parameter <= PHASE ? WAVE : parameter - 1; }

/* The block of Re(JᴴJ) for users a and b, and its mirror image. */
static void fill_block(const radar_setup *radar, const scene *found, int a, int b, const quadratic *q)
{
    const scene_user *left = &found->users[a], *right = &found->users[b];
    const int n_rx = radar->config.n_rx;
    cplx waves[WAVE_ROWS][WAVE_ROWS]; /* (right, left) */
    for (int row = 0; row < WAVE_ROWS; row++)
        radar->kernels->correlate(left->rows, WAVE_ROWS, right->rows[row], radar->channel_length, waves[row]);
    cplx array[3] = {{0, 0}, {0, 0}, {0, 0}}; /* the steering vectors' product, weighted by 1, π·r and (π·r)² */
    const cplx gains = c_conj_mul(left->user.gain, right->user.gain);
    for (int r = 0; r < n_rx; r++) {
        cplx term = c_mul(gains, c_conj_mul(left->steering[r], right->steering[r]));
        for (int order = 0; order < 3; order++, term = c_scale(term, PI * (r - (n_rx - 1) / 2.0)))
            array[order] = c_add(array[order], term);
    }
    for (int i = 0; i < PER_USER; i++)
        for (int j = 0; j < PER_USER; j++) {
            cplx sum = c_mul(array[0], waves[row_of(j)][row_of(i)]);
            if (i == ANGLE) sum = c_add(sum, c_times_j(c_mul(array[1], waves[row_of(j)][WAVE]), 1));
            if (j == ANGLE) sum = c_add(sum, c_times_j(c_mul(array[1], waves[WAVE][row_of(i)]), -1));
            if (i == ANGLE && j == ANGLE) sum = c_add(sum, c_mul(array[2], waves[WAVE][WAVE]));
            const int row = PER_USER * a + i, column = PER_USER * b + j;
            q->curvature[row * q->n + column] = q->curvature[column * q->n + row] =
                (i == PHASE) == (j == PHASE) ? sum.re : i == PHASE ? sum.im : -sum.im;
        }
}

static void fill_curvature(const radar_setup *radar, const scene *found, double noise_power, const quadratic *q)
{
    for (int a = 0; a < found->count; a++)
        for (int b = 0; b <= a; b++) fill_block(radar, found, a, b, q);
    /* Each parameter's range, as a weak prior: it bounds the variance of what the samples say nothing about. */
    const double variance[PER_USER] = {100, 100, 1. / 3, 1. / 12, larger(square(radar->max_doppler) / 3, 1e-30)};
    for (int i = 0; i < q->n; i++)
        q->scale[i] = q->curvature[i * q->n + i] += noise_power / (2 * variance[i % PER_USER]);
}

static void fill_gradient(const radar_setup *radar, scene *found, int k, const quadratic *q)
{
    const scene_user *own = &found->users[k];
    const echo *user = &own->user;
    const int n_rx = radar->config.n_rx, length = radar->channel_length;
    cplx heard[WAVE_ROWS], by_array = {0, 0};
    radar->kernels->correlate(own->rows, WAVE_ROWS, rbdsp_scene_beam(radar, found, user->u, false), length, heard);
    if (n_rx > 1)
        radar->kernels->correlate(own->rows, 1, rbdsp_scene_beam(radar, found, user->u, true), length, &by_array);
    heard[WAVE_BY_U] = c_add(heard[WAVE_BY_U], by_array);

    double *gradient = q->gradient + PER_USER * k, *lower = q->lower + PER_USER * k, *upper = q->upper + PER_USER * k;
    const double stride[PER_USER] = {0.7, 1e9, 1.0 / radar->config.n_tx, 0.1, 0.25};
    for (int i = 0; i < PER_USER; i++) {
        const cplx sum = c_conj_mul(user->gain, heard[row_of(i)]);
        gradient[i] = n_rx * (i == PHASE ? sum.im : sum.re);
        lower[i] = -(upper[i] = stride[i]);
    }
    lower[ANGLE] = larger(lower[ANGLE], -1 - user->u);
    upper[ANGLE] = smaller(upper[ANGLE], 1 - user->u);
    lower[DOPPLER] = clamp(-radar->max_doppler - user->doppler, lower[DOPPLER], 0);
    upper[DOPPLER] = clamp(radar->max_doppler - user->doppler, 0, upper[DOPPLER]);
}

/* The energy of the step's second-order term over that of its first. */
static double nonlinearity(const radar_setup *radar, const quadratic *q)
{
    const rbdsp_config *config = &radar->config;
    const double radians[PER_USER] = {1, 1, PI / 2 * max_int(config->n_tx, config->n_rx), PI * config->n_subcarriers,
                                      PI * (1 - 2 * symbol_time(radar, 0))};
    double most = 0;
    for (int i = 0; i < q->n; i++) most = larger(most, square(q->step[i] * radians[i % PER_USER]));
    return most / 2;
}

static void take_step(const radar_setup *radar, const fitter *fit, scene *found, double share)
{
    for (int k = 0; k < found->count; k++) {
        const double *step = fit->normal.step + PER_USER * k;
        const echo *from = &fit->before[k];
        found->users[k].user = (echo){
            clamp(from->u + share * step[ANGLE], -1, 1), from->delay + share * step[DELAY],
            clamp(from->doppler + share * step[DOPPLER], -radar->max_doppler, radar->max_doppler),
            c_mul(from->gain, c_scale(phasor(share * step[PHASE] / TWO_PI), exp(share * step[SIZE]))), from->origin};
        found->users[k].n_rows = 0;
    }
}

/* A step so short that the Jacobian gives the new residual, with no more synthesis. */
static void take_linear_step(const radar_setup *radar, const fitter *fit, scene *found)
{
    const int n_rx = radar->config.n_rx, length = radar->channel_length;
    for (int k = 0; k < found->count; k++) {
        const scene_user *own = &found->users[k];
        const double *step = fit->normal.step + PER_USER * k;
        const cplx by_row[WAVE_ROWS] = {
            {step[SIZE], step[PHASE]}, {step[ANGLE], 0}, {step[DELAY], 0}, {step[DOPPLER], 0}};
        const split rows[2] = {found->beam, own->rows[WAVE]};
        radar->kernels->combine((split){0}, own->rows, by_row, WAVE_ROWS, length, found->beam);
        for (int r = 0; r < n_rx; r++) {
            const cplx gain = c_scale(c_mul(own->user.gain, own->steering[r]), -1);
            const cplx weights[2] = {gain, c_times_j(gain, -PI * (r - (n_rx - 1) / 2.0) * step[ANGLE])};
            radar->kernels->combine(found->channels[r], rows, weights, n_rx > 1 ? 2 : 1, length, found->channels[r]);
        }
    }
    take_step(radar, fit, found, 1);
    rbdsp_scene_measure(radar, found);
}

/* Returns whether it converged. */
static bool descend(const radar_setup *radar, fitter *fit, scene *found, int max_steps)
{
    const quadratic *q = &fit->normal;
    double damping = 0, energy = INFINITY;
    rbdsp_scene_rebuild(radar, found, WAVE_ROWS);
    for (int n = 1;; n++) {
        const bool improved = found->residual_energy < energy;
        if (improved) {
            energy = found->residual_energy;
            damping /= 10;
            fill_curvature(radar, found, rbdsp_scene_noise_power(radar, found), q);
            for (int k = 0; k < found->count; k++) {
                fill_gradient(radar, found, k, q);
                fit->before[k] = found->users[k].user;
            }
        } else {
            damping = larger(20 * damping, 1e-4);
        }
        const double fall = 2 * rbdsp_quadratic_step(q, damping);
        const double noise_power =
            larger((energy - fall) / rbdsp_scene_freedom(radar, found), ROUNDING_NOISE * found->frame_energy);
        if (improved && damping < 1e-4 && !found->delay_reach &&
            nonlinearity(radar, q) * fall < TOLERANCE * noise_power) {
            take_linear_step(radar, fit, found);
            return true;
        }
        const double negligible = found->delay_reach ? 0.01 * energy : TOLERANCE * noise_power;
        const bool converged = !(fall > negligible), done = converged || n >= max_steps;
        if (!done || !improved) {
            take_step(radar, fit, found, done ? 0 : 1);
            rbdsp_scene_rebuild(radar, found, done ? 1 : WAVE_ROWS);
        }
        if (done) return converged;
    }
}

/* 1/(the SIZE entry of the inverse of the user's own block): its energy once the others have adapted. */
static double significance_of(const fitter *fit, int k)
{
    double block[PER_USER][PER_USER];
    for (int i = 0; i < PER_USER; i++)
        memcpy(block[i], fit->covariance + (PER_USER * k + i) * fit->normal.n + PER_USER * k, sizeof block[i]);
    for (int last = PER_USER - 1; last > 0; last--)
        for (int i = 0; i < last; i++) {
            const double ratio = block[i][last] / block[last][last];
            for (int j = 0; j < last; j++) block[i][j] -= ratio * block[last][j];
        }
    return block[0][0] > 0 ? 1 / block[0][0] : 0;
}

static void assess(const radar_setup *radar, const fitter *fit, scene *found, int k, int flags)
{
    const quadratic *q = &fit->normal;
    scene_user *own = &found->users[k];
    const double noise_power = rbdsp_scene_noise_power(radar, found);
    const double *diagonal = fit->covariance + PER_USER * k * (q->n + 1);
    const double by_doppler = diagonal[DOPPLER * (q->n + 1)];
    own->energy = q->scale[PER_USER * k + SIZE];
    own->significance = significance_of(fit, k);
    own->quality =
        (echo_quality){noise_power / 2 * diagonal[ANGLE * (q->n + 1)], noise_power / 2 * diagonal[DELAY * (q->n + 1)],
                       noise_power / 2 * by_doppler, noise_power, flags};
    if (own->significance < LEAST_OWN_SHARE * own->energy) own->quality.flags |= RBDSP_FLAG_UNRESOLVED;

    /* An array measures the way along the ridge; one antenna has only the echo's faintest edges for it. */
    const bool on_ridge = by_doppler * q->scale[PER_USER * k + DOPPLER] > RIDGE_INFLATION;
    const double doubtful_std = !on_ridge ? 0.15 : radar->config.n_rx > 1 ? 0.02 : 0;
    if (own->quality.doppler_variance > square(doubtful_std)) own->quality.flags |= RBDSP_FLAG_DOPPLER_AMBIGUOUS;
    if (on_ridge && radar->config.n_rx == 1 && own->quality.doppler_variance > square(0.04)) {
        /* Along the ridge the match is a sinusoid, not the parabola that the covariance assumes. */
        const double unknown = square(smaller(radar->max_doppler, 0.5)) / 3;
        own->quality.doppler_variance += unknown;
        own->quality.u_variance += square(2 * beam_step(radar, own->user.u)) * unknown;
    }
}

void rbdsp_fit(const radar_setup *radar, fitter *fit, scene *found, int max_steps)
{
    quadratic *q = &fit->normal;
    q->n = PER_USER * found->count;
    const bool converged = descend(radar, fit, found, max_steps);
    if (!rbdsp_quadratic_inverse(q, fit->covariance))
        for (int i = 0; i < q->n * q->n; i++) fit->covariance[i] = i % (q->n + 1) ? 0 : 1e30;
    for (int k = 0; k < found->count; k++) assess(radar, fit, found, k, converged ? 0 : RBDSP_FLAG_ITERATION_LIMIT);
}

void rbdsp_fit_roughly(const radar_setup *radar, fitter *fit, scene *found, int reach, int max_steps)
{
    fit->normal.n = PER_USER * found->count;
    found->delay_reach = reach;
    for (int k = 0; k < found->count; k++) found->users[k].n_rows = min_int(found->users[k].n_rows, 1);
    descend(radar, fit, found, max_steps);
    for (int k = 0; k < found->count; k++) found->users[k].n_rows = min_int(found->users[k].n_rows, 1);
    found->delay_reach = 0;
}

void rbdsp_fit_gains(const radar_setup *radar, fitter *fit, scene *found)
{
    quadratic *q = &fit->normal;
    q->n = PER_USER * found->count;
    /* The problem is linear, so any start will do but 0, where the size and phase of a gain mean nothing. */
    const double start = 1e-3;
    for (int k = 0; k < found->count; k++) found->users[k].user.gain = (cplx){start, 0};
    rbdsp_scene_rebuild(radar, found, WAVE_ROWS);
    fill_curvature(radar, found, 1e-20, q);
    for (int k = 0; k < found->count; k++) fill_gradient(radar, found, k, q);
    for (int i = 0; i < q->n; i++) {
        q->lower[i] = -(q->upper[i] = INFINITY);
        if (i % PER_USER > PHASE) q->curvature[i * q->n + i] *= 1e12; /* holds it still */
    }
    rbdsp_quadratic_step(q, 1e-4);
    for (int k = 0; k < found->count; k++)
        found->users[k].user.gain =
            c_scale((cplx){1 + q->step[PER_USER * k + SIZE], q->step[PER_USER * k + PHASE]}, start);
    rbdsp_scene_rebuild(radar, found, 1);
}
