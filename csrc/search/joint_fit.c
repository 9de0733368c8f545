#include "joint_fit.h"

#include <string.h>

#include "base/ldl.h"
#include "observe/notch.h"

enum { MOST_PASSES = 6 };

/* The normal matrix comes from sums of floats, and stays positive with this much more on its diagonal. */
#define ROUNDING 1e-6
/* A residual's energy is good to this share. */
#define ENERGY_ROUNDING 2e-7
/* In rms radians of an echo's change: no step goes farther than its derivatives hold. */
#define LONGEST_STEP_RAD 0.8
/* The first step's. It often overshoots where two echoes share this much, and otherwise seldom. */
#define OVERLAP_SHARE 0.1
#define OVERLAP_DAMPING 1e-2
#define FIRST_DAMPING 1e-3
#define MOST_DAMPING 1e3
/* A promise trusts the members' slopes only as far as this damping does, and an echo that keeps this share beside them. */
#define PROMISE_DAMPING 0.01
#define LEAST_OWN_SHARE 0.01
/* The prior on a gain counts this share of what the clutter filter takes, so that a wall cannot pass for a huge, very slow echo. */
#define FILTERED_SHARE 1e-3

static cplx product_at(const fit_point *point, int a, int i, int b, int j)
{
    return a >= b ? point->products[a][b][i][j] : c_conj(point->products[b][a][j][i]);
}

static double ridge_of(const joint_fit *fit, const scatterer *echo)
{
    return fit->ridge * (echo->energy + FILTERED_SHARE * echo->whole_energy);
}

/* The gains' rows, real and imaginary parts in turn, of a matrix with n columns. */
static void fill_gain_rows(const joint_fit *fit, const fit_point *point, int n, double *matrix)
{
    for (int a = 0; a < fit->count; a++)
        for (int b = 0; b <= a; b++) {
            const scatterer *echo = &point->echoes[a];
            const cplx product =
                a > b ? point->products[a][b][0][0] : (cplx){echo->energy * (1 + ROUNDING) + ridge_of(fit, echo), 0};
            double *corner = matrix + 2 * (a * n + b);
            corner[0] = corner[n + 1] = product.re;
            corner[1] = -product.im;
            corner[n] = product.im;
        }
}

/* The residual is that of the point's echoes. */
static void linearise(joint_fit *fit, const observation *seen, fit_point *point)
{
    const int count = fit->count;
    double change[2 * MOST_MEMBERS], pull[2 * MOST_MEMBERS];
    point->cost = seen->energy;
    point->correction = 0;
    for (int a = 0; a < count; a++) {
        const scatterer *echo = &point->echoes[a];
        rbdsp_recall_match(seen, echo, point->matches[a]);
        point->subtracted[a] = echo->gain;
        for (int b = 0; b <= a; b++) rbdsp_echo_products(seen, echo, &point->echoes[b], point->products[a][b]);
        const cplx left = c_sub(point->matches[a][0], c_scale(echo->gain, ridge_of(fit, echo)));
        change[2 * a] = pull[2 * a] = left.re;
        change[2 * a + 1] = pull[2 * a + 1] = left.im;
        point->cost += ridge_of(fit, echo) * c_power(echo->gain);
    }
    fill_gain_rows(fit, point, 2 * count, fit->matrix);
    if (!seen->model->kernels->factor_ldl(fit->matrix, 2 * count, 1e-12)) return;
    rbdsp_ldl_solve(fit->matrix, 2 * count, change);
    for (int i = 0; i < 2 * count; i++) point->correction += change[i] * pull[i];
    /* Gains that would take more than there is were solved from energies that are too low, and would grow without end. */
    const double share = point->correction > point->cost ? point->cost / point->correction : 1;
    point->correction *= share;
    for (int b = 0; b < count; b++) {
        const cplx step = {share * change[2 * b], share * change[2 * b + 1]};
        point->echoes[b].gain = c_add(point->echoes[b].gain, step);
        for (int a = 0; a < count; a++)
            for (int i = 1; i < ECHO_COLUMNS; i++)
                point->matches[a][i] = c_sub(point->matches[a][i], c_mul(product_at(point, a, i, b, 0), step));
    }
    point->cost -= point->correction;
}

/* The gains come first. A coordinate is known to lie within its limits, and is held where it presses on one, if `holds`. */
static bool factor_normal(joint_fit *fit, const observation *seen, double damping, bool holds, double *gradient)
{
    const fit_point *point = fit->best;
    const int count = fit->count, n = (2 + COORDINATES) * count;
    fill_gain_rows(fit, point, n, fit->matrix);
    memset(gradient, 0, sizeof(double) * 2 * (size_t)count);
    for (int a = 0, at = 2 * count; a < count; a++)
        for (int i = 0; i < COORDINATES; i++, at++) {
            const scatterer *echo = &point->echoes[a];
            double *row = fit->matrix + at * n;
            for (int b = 0; b < count; b++) {
                const cplx product = c_conj_mul(echo->gain, product_at(point, a, 1 + i, b, 0));
                const cplx gains = c_conj_mul(echo->gain, point->echoes[b].gain);
                row[2 * b] = product.re;
                row[2 * b + 1] = -product.im;
                for (int j = 0; j < COORDINATES && b <= a; j++)
                    row[2 * count + COORDINATES * b + j] = c_mul(gains, point->products[a][b][1 + i][1 + j]).re;
            }
            gradient[at] = c_conj_mul(echo->gain, point->matches[a][1 + i]).re;
            const double width = seen->highest[i] - seen->lowest[i];
            const bool is_held = holds && (gradient[at] > 0 ? echo->at[i] >= seen->highest[i] : echo->at[i] <= seen->lowest[i]);
            row[at] += ROUNDING * row[at] + damping * echo_energy(echo) * echo->sharpness[i] +
                       6 * fit->noise_power / (square(width) + 1e-100);
            if (is_held) row[at] *= 1e12;
        }
    charge(seen->model->work, 0.25 * n * n * (n + 20));
    return seen->model->kernels->factor_ldl(fit->matrix, n, 1e-14);
}

/* A gain's step includes the part of each slope that lies along its echo, which is better taken as a turn. */
static void take_step(const joint_fit *fit, const observation *seen, const double *step, fit_point *next)
{
    for (int a = 0; a < fit->count; a++) {
        const scatterer *from = &fit->best->echoes[a];
        scatterer *to = &next->echoes[a];
        cplx planned = {1, 0}, taken = {0, 0};
        *to = *from;
        for (int i = 0; i < COORDINATES; i++) {
            const double change = step[2 * fit->count + COORDINATES * a + i],
                         reach = LONGEST_STEP_RAD / sqrt(from->sharpness[i] + 1e-300);
            to->at[i] = clamp(from->at[i] + clamp(change, -reach, reach), seen->lowest[i], seen->highest[i]);
            planned = c_add(planned, c_scale(from->parallel[i], change));
            taken = c_add(taken, c_scale(from->parallel[i], to->at[i] - from->at[i]));
        }
        rbdsp_shape(seen, to);
        const cplx gain = c_add(c_mul(from->gain, planned), (cplx){step[2 * a], step[2 * a + 1]});
        to->gain = c_scale(c_mul(gain, phasor(-taken.im / TWO_PI)), sqrt(clamp(from->energy / to->energy, 1e-4, 1e4)));
    }
}

static void subtract_all(const joint_fit *fit, observation *seen, fit_point *point)
{
    rbdsp_copy_residual(seen, seen->saved[0], seen->residual.values);
    for (int a = 0; a < fit->count; a++) seen->methods->subtract(seen, &point->echoes[a], point->echoes[a].gain);
    seen->energy = seen->methods->filter(seen);
}

static void put_back(const joint_fit *fit, const observation *seen, scatterer *const *members)
{
    for (int a = 0; a < fit->count; a++)
        if (c_power(members[a]->gain) > 0) seen->methods->subtract(seen, members[a], c_scale(members[a]->gain, -1));
    rbdsp_copy_residual(seen, seen->residual.values, seen->saved[0]);
}

static double first_damping(const joint_fit *fit)
{
    const fit_point *point = fit->best;
    for (int a = 0; a < fit->count; a++)
        for (int b = 0; b < a; b++)
            if (c_power(point->products[a][b][0][0]) > OVERLAP_SHARE * point->echoes[a].energy * point->echoes[b].energy)
                return OVERLAP_DAMPING;
    return FIRST_DAMPING;
}

static void descend(joint_fit *fit, observation *seen, scatterer *const *members, double tolerance, int most_steps)
{
    const int count = fit->count;
    fit_point *next = &fit->points[1];
    fit->best = &fit->points[0];
    for (int a = 0; a < count; a++) {
        rbdsp_shape(seen, members[a]);
        fit->best->echoes[a] = *members[a];
    }
    linearise(fit, seen, fit->best);

    bool has_moved = false, is_at_best = true;
    double damping = first_damping(fit), step[MOST_UNKNOWNS], gradient[MOST_UNKNOWNS];
    for (int n_steps = 0; n_steps < most_steps && damping < MOST_DAMPING && !exhausted(seen->model->work);) {
        const int n = (2 + COORDINATES) * count;
        if (!factor_normal(fit, seen, damping, true, gradient)) {
            damping *= 10;
            continue;
        }
        memcpy(step, gradient, sizeof(double) * (size_t)n);
        rbdsp_ldl_solve(fit->matrix, n, step);
        double promise = 0;
        for (int i = 2 * count; i < n; i++) promise += step[i] * gradient[i];
        if (!(promise > tolerance + ENERGY_ROUNDING * fit->best->cost)) break;
        n_steps++;
        if (!has_moved) put_back(fit, seen, members);
        has_moved = true;
        take_step(fit, seen, step, next);
        subtract_all(fit, seen, next);
        linearise(fit, seen, next);
        const double gained = fit->best->cost - next->cost;
        damping = gained > 0.5 * promise   ? damping / 5
                  : gained > 0.1 * promise ? damping
                                           : larger(6 * damping, gained > 0 ? 0 : 3e-3);
        if (!(is_at_best = gained > 0)) continue;
        fit_point *before = fit->best;
        fit->best = next;
        next = before;
    }

    /* The residual stays as it is if the gains that were solved last would change little. */
    const bool keeps_gains = is_at_best && fit->best->correction < tolerance;
    if (keeps_gains && !has_moved) return;
    for (int a = 0; a < count; a++) {
        scatterer *echo = &fit->best->echoes[a];
        rbdsp_shape(seen, echo);
        if (!has_moved) seen->methods->subtract(seen, echo, c_sub(echo->gain, members[a]->gain));
        *members[a] = *echo;
        if (keeps_gains) members[a]->gain = fit->best->subtracted[a];
    }
    if (has_moved && !keeps_gains) subtract_all(fit, seen, fit->best);
    if (!has_moved || seen->n_notches) rbdsp_filter(seen); /* the notches were held meanwhile */
}

/* Where one symbol stands in for all, the echoes' energies are rough, and so are the gains that are solved from them. */
void rbdsp_joint_fit(joint_fit *fit, observation *seen, scatterer *const *members, int count, double noise_power, double ridge,
                     double tolerance, int most_steps)
{
    fit->count = count;
    fit->noise_power = noise_power;
    fit->ridge = ridge;
    for (int pass = 1;; pass++) {
        descend(fit, seen, members, tolerance, most_steps);
        double surprise = seen->energy - fit->best->cost;
        for (int a = 0; a < count; a++) surprise += ridge_of(fit, members[a]) * c_power(members[a]->gain);
        if (!seen->methods->shape || !(fabs(surprise) > tolerance + noise_power) || pass == MOST_PASSES ||
            exhausted(seen->model->work))
            return;
    }
}

/* The diagonal of the factored matrix's inverse, and the entry to the right of each even one. */
static void invert_diagonal(joint_fit *fit, const observation *seen, int n, double *diagonal, double *beside)
{
    for (int first = 0; first < n; first += MAX_LANES) {
        memset(fit->columns[first], 0, sizeof *fit->columns * (size_t)(n - first));
        for (int c = 0; c < MAX_LANES && first + c < n; c++) fit->columns[first + c][c] = 1;
        seen->model->kernels->forward_columns(fit->matrix, n, first, fit->columns[0]);
        double own[MAX_LANES] = {0}, mixed[MAX_LANES / 2] = {0};
        for (int i = first; i < n; i++) {
            const double *row = fit->columns[i], weight = fit->matrix[i * (n + 1)];
            for (int c = 0; c < MAX_LANES; c++) own[c] += weight * square(row[c]);
            for (int c = 0; c < MAX_LANES / 2; c++) mixed[c] += weight * row[2 * c] * row[2 * c + 1];
        }
        memcpy(diagonal + first, own, sizeof own);
        memcpy(beside + first / 2, mixed, sizeof mixed);
    }
    charge(seen->model->work, 0.1 * n * n * n);
}

void rbdsp_fit_quality(joint_fit *fit, const observation *seen, bool is_whole, fit_quality *out)
{
    const int count = fit->count, n = (2 + COORDINATES) * count;
    const scatterer *echoes = fit->best->echoes;
    double gradient[MOST_UNKNOWNS], diagonal[MOST_FACTORED], beside[MOST_FACTORED / 2];
    const double unshrunk = square(1 + fit->ridge); /* the prior has taken that from even a lone echo's power */
    fit->ridge = 0; /* or twins would vouch for each other */
    fill_gain_rows(fit, fit->best, 2 * count, fit->matrix);
    bool is_regular = seen->model->kernels->factor_ldl(fit->matrix, 2 * count, 1e-14);
    if (is_regular) invert_diagonal(fit, seen, 2 * count, diagonal, beside);
    for (int a = 0; a < count; a++) out[a].significance = is_regular ? unshrunk * c_power(echoes[a].gain) / diagonal[2 * a] : 0;

    if (!is_whole) return;
    is_regular = false;
    for (double damping = 0; !is_regular && damping < MOST_DAMPING; damping = larger(10 * damping, 10 * ROUNDING))
        is_regular = factor_normal(fit, seen, damping, false, gradient);
    if (is_regular) invert_diagonal(fit, seen, n, diagonal, beside);
    for (int a = 0; a < count; a++) {
        const cplx gain = echoes[a].gain;
        const double radial = is_regular ? square(gain.re) * diagonal[2 * a] + 2 * gain.re * gain.im * beside[a] +
                                               square(gain.im) * diagonal[2 * a + 1]
                                         : INFINITY;
        out[a].margin = unshrunk * square(c_power(gain)) / (radial + 1e-300);
        for (int i = 0; i < COORDINATES; i++)
            out[a].variances[i] = is_regular ? fit->noise_power / 2 * diagonal[2 * count + COORDINATES * a + i]
                                             : square(seen->highest[i] - seen->lowest[i]) / 12;
    }
}

void rbdsp_fit_consider(joint_fit *fit, const observation *seen, int index, const scatterer *echo)
{
    const int count = fit->count, re = 2 * index, im = re + 1;
    cplx products[ECHO_COLUMNS];
    if (index == 0) memset(fit->columns, 0, sizeof *fit->columns * (size_t)((2 + COORDINATES) * count));
    for (int a = 0; a < count; a++) {
        const scatterer *member = &fit->best->echoes[a];
        rbdsp_column_products(seen, member, echo, products);
        fit->columns[2 * a][re] = fit->columns[2 * a + 1][im] = products[0].re;
        fit->columns[2 * a][im] = -(fit->columns[2 * a + 1][re] = products[0].im);
        for (int i = 0; i < COORDINATES; i++) {
            const cplx product = c_conj_mul(member->gain, products[1 + i]);
            fit->columns[2 * count + COORDINATES * a + i][re] = product.re;
            fit->columns[2 * count + COORDINATES * a + i][im] = -product.im;
        }
    }
    rbdsp_match(seen, echo, products);
    fit->candidates[index] = (fit_candidate){products[0], echo->energy};
}

/* Each is the Schur complement of the members in the normal equations with the echo's gain added. */
bool rbdsp_fit_promises(joint_fit *fit, const observation *seen, int n_candidates, double *promises)
{
    const int n = (2 + COORDINATES) * fit->count;
    double gradient[MOST_UNKNOWNS];
    if (!factor_normal(fit, seen, PROMISE_DAMPING, true, gradient)) return false;
    rbdsp_ldl_forward(fit->matrix, n, gradient);
    seen->model->kernels->forward_columns(fit->matrix, n, 0, fit->columns[0]);
    charge(seen->model->work, 2.0 * n * n);
    for (int c = 0; c < n_candidates; c++) {
        const fit_candidate *echo = &fit->candidates[c];
        double own[2] = {echo->energy * (1 + LEAST_OWN_SHARE), echo->energy * (1 + LEAST_OWN_SHARE)}, mixed = 0;
        double pull[2] = {echo->match.re, echo->match.im};
        for (int i = 0; i < n; i++) {
            const double weight = fit->matrix[i * (n + 1)], *parts = fit->columns[i] + 2 * c;
            mixed -= weight * parts[0] * parts[1];
            for (int part = 0; part < 2; part++) {
                own[part] -= weight * square(parts[part]);
                pull[part] -= weight * parts[part] * gradient[i];
            }
        }
        const double determinant = own[0] * own[1] - square(mixed);
        const double taken = own[1] * square(pull[0]) - 2 * mixed * pull[0] * pull[1] + own[0] * square(pull[1]);
        promises[c] = determinant > 0 && own[0] > 0 ? taken / determinant : 0;
    }
    return true;
}
