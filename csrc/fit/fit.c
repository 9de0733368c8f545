/* Levenberg-Marquardt. */
#include "fit.h"

#include <string.h>

#include "beam.h"
#include "separation.h"

/* In noise powers: an error of the fit that does not matter. An iterated clutter filter blurs the residual by more. */
#define TOLERANCE 0.03
#define TOLERANCE_WITH_CLUTTER 0.3
/* A rough fit ends when a step would take out less than this share of the residual. */
#define ROUGH_SHARE 0.01
/* The share of a step's gain that is lost where the curvature is approximate. */
#define CURVATURE_ERROR 2e-3
/* After a longer step, noise has bent the likelihood so far from Gauss-Newton's parabola that another step gains something. */
#define SMALL_TURN_RAD 0.25
/* A new wave costs as much as changing this many symbols of the residual. */
enum { SYMBOLS_PER_WAVE = 64 };
/* Damping below this hardly changes a step. */
#define LEAST_DAMPING 1e-4
/* The longest steps, within which an echo is still about linear: in the log of the gain, in symbols of delay, and in
 * Doppler, where a long frame allows only half a cell. */
#define SIZE_STRIDE 0.7
#define DELAY_STRIDE 0.1
#define DOPPLER_STRIDE 0.25

/* Two users whose waves are this alike are barely told apart. */
#define LEAST_OWN_SHARE 0.05
/* Angle and Doppler are on a ridge when knowing the rest would lower the shift's variance this much. */
#define RIDGE_INFLATION 300.0
/* In subcarriers: deviations at which a shift is in doubt, off that ridge, and on it with an array to measure the way
 * along it. One antenna has only the echo's faintest edges for that, so there it is always in doubt. */
#define DOUBTFUL_DOPPLER 0.15
#define DOUBTFUL_DOPPLER_ON_RIDGE 0.02
/* Along the ridge the match is a sinusoid. From this deviation on, it is not the parabola that the covariance assumes. */
#define NONLINEAR_DOPPLER 0.04

void rbdsp_fitter_create(radar_setup *radar, fitter *fit)
{
    const size_t n = PER_USER * (size_t)radar->config.max_targets;
    rbdsp_normal_create(radar, &fit->normal);
    fit->covariance = ARENA_ARRAY(&radar->memory, double, n * n);
    fit->before = ARENA_ARRAY(&radar->memory, echo, radar->config.max_targets);
}

static int n_free(const scene *found) { return found->count - found->n_held; }
static scene_user *free_user(const scene *found, int k) { return &found->users[found->n_held + k]; }

static void bound_step(const radar_setup *radar, const echo *user, double *lower, double *upper)
{
    const double stride[PER_USER] = {SIZE_STRIDE, 1e9, 1.0 / radar->config.n_tx, DELAY_STRIDE,
                                     smaller(DOPPLER_STRIDE, doppler_resolution(radar) / 2)};
    for (int i = 0; i < PER_USER; i++) lower[i] = -(upper[i] = stride[i]);
    lower[ANGLE] = larger(lower[ANGLE], -1 - user->u);
    upper[ANGLE] = smaller(upper[ANGLE], 1 - user->u);
    delay_room(radar, user, DELAY_STRIDE, &lower[DELAY], &upper[DELAY]);
    const double least = least_doppler(radar);
    const double lowest = least > 0 && user->doppler > 0 ? least : -radar->max_doppler;
    const double highest = least > 0 && user->doppler < 0 ? -least : radar->max_doppler;
    lower[DOPPLER] = clamp(lowest - user->doppler, lower[DOPPLER], 0);
    upper[DOPPLER] = clamp(highest - user->doppler, 0, upper[DOPPLER]);
}

static double solve(const radar_setup *radar, const quadratic *q, double damping)
{
    const double rise = rbdsp_quadratic_step(q, damping);
    int n_factorings = 1;
    for (int i = 0; i < q->n; i++) n_factorings += q->pinned[i];
    charge(radar->work, 0.3 * n_factorings * q->n * q->n * (q->n + 40));
    return rise;
}

/* Whether the Jacobian is good for the whole step, which gains `fall`, so that no other need follow. */
static bool is_last_step(const radar_setup *radar, const fitter *fit, double fall, double tolerance, double noise_power)
{
    const quadratic *q = &fit->normal.problem;
    const double radians[PER_USER] = {1, 1, PI / 2 * max_int(radar->config.n_tx, radar->config.n_rx),
                                      PI * radar->config.n_subcarriers, PI * frame_duration(radar)};
    const double room = tolerance * noise_power - (fit->normal.is_approximate ? CURVATURE_ERROR * fall : 0);
    double turn = 0, left_out = 0;
    for (int i = 0; i < q->n; i++) turn = larger(turn, fabs(q->step[i] * radians[i % PER_USER]));
    if (square(turn) / 2 * fall < room) return true;
    for (int first = 0; first < q->n; first += PER_USER)
        left_out = larger(left_out,
                          rbdsp_nonlinear_energy(radar, &fit->before[first / PER_USER], q->step + first, NULL, q->scale + first));
    return room > 0 && turn < SMALL_TURN_RAD && left_out < LINEAR_TOLERANCE * noise_power;
}

static void take_step(const radar_setup *radar, const fitter *fit, scene *found, double share)
{
    for (int k = 0; k < n_free(found); k++) {
        const double *step = fit->normal.problem.step + PER_USER * k;
        const echo *from = &fit->before[k];
        free_user(found, k)->user = (echo){
            clamp(from->u + share * step[ANGLE], -1, 1), from->delay + share * step[DELAY],
            clamp(from->doppler + share * step[DOPPLER], -radar->max_doppler, radar->max_doppler),
            c_mul(from->gain, c_scale(phasor(share * step[PHASE] / TWO_PI), exp(share * step[SIZE]))), from->origin};
    }
}

static void subtract_change(const radar_setup *radar, scene *found, scene_user *own, int b, const double *step)
{
    const symbol_block *block = &radar->stream->blocks[b];
    const int n_slots = radar->dft.n_slots;
    const cplx by_row[WAVE_ROWS] = {{step[SIZE], step[PHASE]}, {step[ANGLE], 0}, {step[DELAY], 0}, {step[DOPPLER], 0}};
    split waves[WAVE_ROWS];
    rbdsp_scene_waves(radar, found, own, b, WAVE_ROWS, waves);
    radar->kernels->combine((split){0}, waves, by_row, WAVE_ROWS, n_slots, found->row);
    const split rows[2] = {found->row, waves[WAVE]};
    for (int r = 0; r < radar->config.n_rx; r++)
        for (int l = block->first; l < block->first + block->count; l++) {
            const cplx gain = c_mul(c_scale(own->user.gain, -1), c_mul(own->source.steering[r], own->source.slow[l]));
            const double turn = array_lever(radar, &own->user, r) * step[ANGLE] + TWO_PI * symbol_time(radar, l) * step[DOPPLER];
            const cplx weights[2] = {gain, c_times_j(gain, turn)};
            const split out = residual_row(radar, found, r, l);
            radar->kernels->combine(out, rows, weights, turn != 0 ? 2 : 1, n_slots, out);
        }
    charge(radar->work, (2.0 + radar->config.n_rx * block->count) * n_slots);
}

/* A step so short that the Jacobian gives the new residual, with no more synthesis unless that is cheaper. */
static void take_linear_step(const radar_setup *radar, const fitter *fit, scene *found, double fall)
{
    const bool is_negligible =
        is_long_frame(radar) && fall < LINEAR_TOLERANCE * n_free(found) * rbdsp_scene_noise_power(radar, found);
    if (fit->spares_residual || is_negligible) {
        take_step(radar, fit, found, 1);
        found->residual_energy = larger(found->residual_energy - fall, 0);
        return;
    }
    if (fit->normal.is_spectral || radar->stream->n_blocks * SYMBOLS_PER_WAVE < radar->config.n_symbols) {
        take_step(radar, fit, found, 1);
        rbdsp_scene_rebuild(radar, found, 1);
        return;
    }
    for (int b = 0; b < radar->stream->n_blocks; b++)
        for (int k = 0; k < n_free(found); k++)
            subtract_change(radar, found, free_user(found, k), b, fit->normal.problem.step + PER_USER * k);
    take_step(radar, fit, found, 1);
    rbdsp_scene_measure(radar, found);
}

/* Returns whether it converged. */
static bool descend(const radar_setup *radar, fitter *fit, scene *found, int max_steps)
{
    const quadratic *q = &fit->normal.problem;
    const double tolerance = found->clutter && found->clutter->basis != BY_MEAN ? TOLERANCE_WITH_CLUTTER : TOLERANCE;
    double damping = 0, energy = INFINITY;
    rbdsp_scene_rebuild(radar, found, WAVE_ROWS);
    for (int n = 1;; n++) {
        const bool improved = n == 1 || found->residual_energy < energy;
        if (improved) {
            energy = found->residual_energy;
            damping /= 10;
            rbdsp_normal_fill(radar, found, rbdsp_scene_noise_power(radar, found), &fit->normal);
            for (int k = 0; k < n_free(found); k++) {
                fit->before[k] = free_user(found, k)->user;
                bound_step(radar, &fit->before[k], q->lower + PER_USER * k, q->upper + PER_USER * k);
            }
        } else {
            damping = larger(20 * damping, LEAST_DAMPING);
        }
        const double fall = 2 * solve(radar, q, damping);
        const double noise_power = larger((energy - fall) / rbdsp_scene_freedom(radar, found), model_noise_power(radar, found));
        if (improved && damping < LEAST_DAMPING && !found->delay_reach &&
            is_last_step(radar, fit, fall, tolerance, noise_power)) {
            take_linear_step(radar, fit, found, fall);
            return true;
        }
        const double negligible = found->delay_reach ? ROUGH_SHARE * energy : tolerance * noise_power;
        const bool converged = !(fall > negligible), done = converged || n >= max_steps || exhausted(radar->work);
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
        memcpy(block[i], fit->covariance + (PER_USER * k + i) * fit->normal.problem.n + PER_USER * k, sizeof block[i]);
    for (int last = PER_USER - 1; last > 0; last--)
        for (int i = 0; i < last; i++) {
            const double ratio = block[i][last] / block[last][last];
            for (int j = 0; j < last; j++) block[i][j] -= ratio * block[last][j];
        }
    return block[0][0] > 0 ? 1 / block[0][0] : 0;
}

static void assess(const radar_setup *radar, const fitter *fit, scene *found, int k, int flags)
{
    const quadratic *q = &fit->normal.problem;
    scene_user *own = free_user(found, k);
    const double noise_power = rbdsp_scene_noise_power(radar, found);
    const double *diagonal = fit->covariance + PER_USER * k * (q->n + 1);
    const double by_doppler = diagonal[DOPPLER * (q->n + 1)];
    own->energy = q->scale[PER_USER * k + SIZE];
    own->significance = significance_of(fit, k);
    own->quality =
        (echo_quality){noise_power / 2 * diagonal[ANGLE * (q->n + 1)], noise_power / 2 * diagonal[DELAY * (q->n + 1)],
                       noise_power / 2 * by_doppler, noise_power, flags};
    if (own->significance < LEAST_OWN_SHARE * own->energy) own->quality.flags |= RBDSP_FLAG_UNRESOLVED;
    if (is_at_speed_limit(radar, own->user.doppler)) {
        const int at = PER_USER * k + DOPPLER;
        double overshoot = -q->step[at];
        for (int j = 0; j < q->n; j++) overshoot += fit->covariance[at * q->n + j] * q->gradient[j];
        own->quality.flags |= pinned_flag(own->user.doppler, overshoot, own->quality.doppler_variance);
    }

    const bool on_ridge = !is_long_frame(radar) && by_doppler * q->scale[PER_USER * k + DOPPLER] > RIDGE_INFLATION;
    const double doubtful_std = !on_ridge ? DOUBTFUL_DOPPLER : radar->config.n_rx > 1 ? DOUBTFUL_DOPPLER_ON_RIDGE : 0;
    if (own->quality.doppler_variance > square(doubtful_std)) own->quality.flags |= RBDSP_FLAG_DOPPLER_AMBIGUOUS;
    if (on_ridge && radar->config.n_rx == 1 && own->quality.doppler_variance > square(NONLINEAR_DOPPLER)) {
        const double unknown = square(smaller(radar->max_doppler, 0.5)) / 3;
        own->quality.doppler_variance += unknown;
        own->quality.u_variance += square(2 * beam_step(radar, own->user.u)) * unknown;
    }
}

void rbdsp_fit(const radar_setup *radar, fitter *fit, scene *found, int max_steps)
{
    const quadratic *q = &fit->normal.problem;
    const bool converged = descend(radar, fit, found, max_steps);
    charge(radar->work, (double)q->n * q->n * (q->n + 10));
    if (!rbdsp_quadratic_inverse(q, fit->covariance))
        for (int i = 0; i < q->n * q->n; i++) fit->covariance[i] = i % (q->n + 1) ? 0 : 1e30;
    for (int k = 0; k < n_free(found); k++) assess(radar, fit, found, k, converged ? 0 : RBDSP_FLAG_ITERATION_LIMIT);
}

void rbdsp_fit_roughly(const radar_setup *radar, fitter *fit, scene *found, int reach, int max_steps)
{
    found->delay_reach = reach;
    descend(radar, fit, found, max_steps);
    found->delay_reach = 0;
}

void rbdsp_fit_gains(const radar_setup *radar, fitter *fit, scene *found)
{
    const quadratic *q = &fit->normal.problem;
    /* The problem is linear, so any start will do but 0, where the size and phase of a gain mean nothing. */
    const double start = 1e-3;
    for (int k = 0; k < n_free(found); k++) free_user(found, k)->user.gain = (cplx){start, 0};
    rbdsp_scene_rebuild(radar, found, WAVE_ROWS);
    rbdsp_normal_fill(radar, found, 1e-20, &fit->normal);
    for (int i = 0; i < q->n; i++) {
        q->lower[i] = -(q->upper[i] = INFINITY);
        if (i % PER_USER > PHASE) q->curvature[i * q->n + i] *= 1e12; /* holds it still */
    }
    solve(radar, q, LEAST_DAMPING);
    for (int k = 0; k < n_free(found); k++)
        free_user(found, k)->user.gain = c_scale((cplx){1 + q->step[PER_USER * k + SIZE], q->step[PER_USER * k + PHASE]}, start);
    rbdsp_scene_rebuild(radar, found, 1);
}
