/* The nodes are those of Gauss's quadrature for polynomials in a sine. Such polynomials hold tones almost as well as prolate
 * functions do, and they follow from a recurrence for any points and weights. */
#include "compact_axis.h"

#include <string.h>

#include "base/ldl.h"

/* Tones of up to c cycles over a block need c + 3.2·c^0.36 nodes to leave −70 dB, and a sine whose half period is longer than the
 * block by three quarters of the spare nodes' share. tests/estimate/test_compact_grid.py holds them to it. */
#define SPARE_NODES 3.2
#define SPARE_EXPONENT 0.36
#define SPARE_STRETCH 0.75
/* Gaps among the points can spoil that. */
#define MOST_MISFIT 3e-6
/* A shift extrapolates at the block's ends, which can double the noise. It leaves alone the directions that hold under this share
 * of the tones. What stands still counts this many times as much as they do, since walls are the strongest. */
#define UNSHIFTED_SHARE 1e-6
#define STILL_WEIGHT 1e3

void rbdsp_axis_create(compact_axis *axis, int most_points, axis_limits limits, arena *memory)
{
    const size_t most_nodes = (size_t)min_int(most_points, MOST_BLOCK_NODES);
    *axis = (compact_axis){.limits = limits};
    axis->blocks = rbdsp_arena_reserve(memory, most_points, sizeof(axis_block));
    axis->nodes = ARENA_ARRAY(memory, double, most_points);
    axis->weights = ARENA_ARRAY(memory, double, most_points);
    axis->bases = rbdsp_arena_reserve(memory, most_nodes * most_points, sizeof(float));
    axis->polynomials =
        rbdsp_arena_reserve(memory, (2 * most_nodes + 2) * min_int(most_points, limits.most_points), sizeof(double));
}

static double dot(const double *a, const double *b, int count)
{
    double sum = 0;
    for (int i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

typedef struct {
    int order;
    double diagonal[MOST_BLOCK_NODES], below[MOST_BLOCK_NODES]; /* below[0] is the weights' norm */
} jacobi_matrix;

/* Lanczos: fills (order, count) orthonormal polynomials times the weights, and their recurrence. */
static void orthogonalise(const double *sines, const double *weights, int count, double *rows, jacobi_matrix *jacobi)
{
    for (int n = 0; n < jacobi->order; n++) {
        double *row = rows + n * count;
        for (int i = 0; i < count; i++) row[i] = n ? (sines[i] - jacobi->diagonal[n - 1]) * row[i - count] : weights[i];
        for (int earlier = n - 2; earlier >= 0; earlier--) {
            const double *other = rows + earlier * count, share = dot(row, other, count);
            for (int i = 0; i < count; i++) row[i] -= share * other[i];
        }
        jacobi->below[n] = sqrt(dot(row, row, count)) + 1e-300;
        jacobi->diagonal[n] = 0;
        for (int i = 0; i < count; i++) {
            row[i] /= jacobi->below[n];
            jacobi->diagonal[n] += sines[i] * square(row[i]);
        }
    }
}

/* By bisection on Sturm's count. */
static double eigenvalue(const jacobi_matrix *jacobi, int rank)
{
    double low = -1, high = 1;
    for (int step = 0; step < 50; step++) {
        const double middle = (low + high) / 2;
        double pivot = INFINITY;
        int n_below = 0;
        for (int n = 0; n < jacobi->order; n++) {
            pivot = jacobi->diagonal[n] - middle - square(jacobi->below[n]) / (pivot != 0 ? pivot : 1e-200);
            n_below += pivot < 0;
        }
        *(n_below > rank ? &high : &low) = middle;
    }
    return (low + high) / 2;
}

static void plan_block(compact_axis *axis, axis_block *block, const double *points, const double *weights)
{
    const int count = block->count;
    double *sines = axis->polynomials, *sum = sines + count, *rows = sum + count;
    jacobi_matrix jacobi = {.order = block->n_nodes};
    for (int i = 0; i < count; i++) sines[i] = sin(block->scale * (points[i] - block->center));
    orthogonalise(sines, weights, count, rows, &jacobi);
    for (int q = 0; q < block->n_nodes; q++) {
        const double root = eigenvalue(&jacobi, q);
        double value = 1, before = 0, norm = 0;
        memset(sum, 0, sizeof(double) * (size_t)count);
        for (int n = 0; n < block->n_nodes; n++) {
            for (int i = 0; i < count; i++) sum[i] += value * rows[n * count + i];
            norm += square(value);
            if (n + 1 == block->n_nodes) break;
            const double next = ((root - jacobi.diagonal[n]) * value - jacobi.below[n] * before) / jacobi.below[n + 1];
            before = value;
            value = next;
        }
        for (int i = 0; i < count; i++) block->basis[q * count + i] = (float)clamp(sum[i] / sqrt(norm), -1, 1);
        axis->nodes[block->first_node + q] = block->center + asin(root) / block->scale;
        axis->weights[block->first_node + q] = jacobi.below[0] / sqrt(norm);
    }
}

/* The energy by which a projected tone differs from the tone at the nodes. */
static double block_error(const compact_axis *axis, const axis_block *block, const double *points, const double *weights,
                          double rate)
{
    cplx errors[MOST_BLOCK_NODES];
    double energy = 0;
    for (int q = 0, node = block->first_node; q < block->n_nodes; q++, node++)
        errors[q] = c_scale(phasor(rate * (axis->nodes[node] - block->center)), -axis->weights[node]);
    for (int i = 0; i < block->count; i++) {
        const cplx tone = c_scale(phasor(rate * (points[i] - block->center)), weights[i]);
        for (int q = 0; q < block->n_nodes; q++) errors[q] = c_add(errors[q], c_scale(tone, block->basis[q * block->count + i]));
    }
    for (int q = 0; q < block->n_nodes; q++) energy += c_power(errors[q]);
    return energy;
}

/* Returns whether projecting is worth it. */
static bool cut_blocks(compact_axis *axis, const double *points, const double *weights, int n_points, double limit)
{
    const axis_limits *limits = &axis->limits;
    const double n_blocks = ceil(larger(2 * limit * (points[n_points - 1] - points[0]) / limits->most_cycles,
                                        (double)n_points / limits->most_points));
    if (!(2 * n_blocks < n_points)) return false;
    axis->n_blocks = (int)n_blocks;
    axis->n_nodes = 0;
    size_t used = 0;
    for (int b = 0; b < axis->n_blocks; b++) {
        const int first = (int)((int64_t)b * n_points / axis->n_blocks), end = (int)((int64_t)(b + 1) * n_points / axis->n_blocks);
        const double span = points[end - 1] - points[first], cycles = 2 * limit * span;
        const double n_nodes =
            limits->multiple * ceil(larger(cycles + SPARE_NODES * pow(cycles, SPARE_EXPONENT), 3) / limits->multiple);
        int n_lit = 0;
        for (int i = first; i < end; i++) n_lit += weights[i] > 0;
        if (n_nodes > MOST_BLOCK_NODES || n_nodes >= n_lit) return false;
        axis->blocks[b] = (axis_block){first,
                                       end - first,
                                       axis->n_nodes,
                                       (int)n_nodes,
                                       axis->bases + used,
                                       points[first] + span / 2,
                                       PI / span * (1 - SPARE_STRETCH * (1 - cycles / n_nodes))};
        axis->n_nodes += (int)n_nodes;
        used += (size_t)n_nodes * (size_t)(end - first);
    }
    return axis->n_nodes <= limits->most_share * n_points;
}

void rbdsp_axis_plan(compact_axis *axis, const double *points, const double *weights, int n_points, double limit)
{
    axis->limit = limit;
    if (cut_blocks(axis, points, weights, n_points, limit)) {
        double error = 0;
        for (axis_block *block = axis->blocks; block < axis->blocks + axis->n_blocks; block++) {
            plan_block(axis, block, points + block->first, weights + block->first);
            error += block_error(axis, block, points + block->first, weights + block->first, limit);
        }
        axis->misfit = error / dot(weights, weights, n_points);
        if (axis->misfit < MOST_MISFIT) return;
    }
    axis->n_blocks = 0;
    axis->n_nodes = n_points;
    axis->misfit = 0;
    memcpy(axis->nodes, points, sizeof(double) * (size_t)n_points);
    memcpy(axis->weights, weights, sizeof(double) * (size_t)n_points);
}

void rbdsp_axis_project(const compact_axis *axis, const float *values, float *out)
{
    if (!axis->n_blocks) memcpy(out, values, sizeof(float) * (size_t)axis->n_nodes);
    for (const axis_block *block = axis->blocks; block < axis->blocks + axis->n_blocks; block++)
        for (int q = 0; q < block->n_nodes; q++) {
            double sum = 0;
            for (int i = 0; i < block->count; i++) sum += block->basis[q * block->count + i] * values[block->first + i];
            out[block->first_node + q] = (float)sum;
        }
}

/* Wiener's estimate of the tones at the nodes, as a basis laid out as the block's. */
static void keep_tones(const compact_axis *axis, const axis_block *block, double *kept)
{
    const double *nodes = axis->nodes + block->first_node, *weights = axis->weights + block->first_node;
    const int n = block->n_nodes;
    const double energy = dot(weights, weights, n);
    double *covariance = kept + n * block->count, column[MOST_BLOCK_NODES];
    for (int q = 0; q < n; q++)
        for (int r = 0; r <= q; r++) {
            const double x = TWO_PI * axis->limit * (nodes[q] - nodes[r]), likeness = x != 0 ? sin(x) / x : 1;
            covariance[q * n + r] = weights[q] * weights[r] / energy * (likeness + STILL_WEIGHT) + (q == r) * UNSHIFTED_SHARE;
        }
    const bool is_regular = rbdsp_ldl_factor(covariance, n, 0, NULL);
    for (int i = 0; i < block->count; i++) {
        for (int q = 0; q < n; q++) column[q] = is_regular ? UNSHIFTED_SHARE * block->basis[q * block->count + i] : 0;
        if (is_regular) rbdsp_ldl_solve(covariance, n, column);
        for (int q = 0; q < n; q++) kept[q * block->count + i] = block->basis[q * block->count + i] - column[q];
    }
}

void rbdsp_axis_shifted_bases(const compact_axis *axis, const axis_block *block, const double *shifts, int n_shifts, float *bases)
{
    const double *nodes = axis->nodes + block->first_node, *weights = axis->weights + block->first_node;
    double sines[MOST_BLOCK_NODES], *kept = axis->polynomials;
    keep_tones(axis, block, kept);
    for (int q = 0; q < block->n_nodes; q++) sines[q] = sin(block->scale * (nodes[q] - block->center));
    for (const double *shift = shifts; shift < shifts + n_shifts; shift++)
        for (int q = 0; q < block->n_nodes; q++, bases += block->count) {
            const double earlier = sin(block->scale * (nodes[q] - *shift - block->center));
            memcpy(bases, block->basis + q * block->count, sizeof(float) * (size_t)block->count);
            for (int from = 0; from < block->n_nodes; from++) {
                double share = weights[q] / weights[from]; /* Lagrange's interpolation */
                for (int other = 0; other < block->n_nodes; other++)
                    if (other != from) share *= (earlier - sines[other]) / (sines[from] - sines[other]);
                for (int i = 0; i < block->count; i++) bases[i] += (float)((share - (from == q)) * kept[from * block->count + i]);
            }
        }
}
