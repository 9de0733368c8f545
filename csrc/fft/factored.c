#include "factored.h"

/* An axis's work on each item: for each of its points, and for the pass through memory. As timed beside the transforms. */
#define COST_PER_POINT 0.1
#define COST_PER_PASS 3.5

double rbdsp_factored_split(factored_dft *dft, int length)
{
    *dft = (factored_dft){.length = length};
    for (int prime = 2, rest = length; rest > 1; prime++) {
        int power = 1;
        for (; rest % prime == 0; rest /= prime) power *= prime;
        if (prime > MOST_AXIS_POINTS || power > MOST_AXIS_POINTS || power == length) return INFINITY;
        if (power > 1) dft->axes[dft->n_axes++].points = power;
    }
    double cost = 0;
    for (int i = 0; i < dft->n_axes; i++) cost += COST_PER_PASS + COST_PER_POINT * dft->axes[i].points;
    return cost * length;
}

static void fill_roots(dft_axis *axis, int rotation, arena *memory)
{
    const int pairs = axis->points / 2, width = root_row_length(axis->points);
    const split roots = axis->roots = rbdsp_arena_split(memory, (size_t)pairs * width);
    for (int r = 1; r <= pairs && !memory->failed; r++)
        for (int k = 0; k <= pairs; k++)
            split_set(roots, (r - 1) * width + k, phasor(-(double)(r * k * rotation % axis->points) / axis->points));
}

void rbdsp_factored_create(factored_dft *dft, arena *memory)
{
    for (dft_axis *axis = dft->axes; axis < dft->axes + dft->n_axes; axis++)
        fill_roots(axis, dft->length / axis->points % axis->points, memory);
    for (int i = 0; i < 2; i++) dft->scratch[i] = rbdsp_arena_split(memory, (size_t)dft->length + MAX_LANES);
}

int64_t rbdsp_factored_index(const factored_dft *dft, int item)
{
    int64_t index = 0;
    for (int i = dft->n_axes - 1; i >= 0; i--) {
        const int points = dft->axes[i].points, place = item % points;
        const int digit = i == dft->n_axes - 1 && place > points / 2 ? points - (place - points / 2) : place;
        index += (int64_t)digit * (dft->length / points);
        item /= points;
    }
    return index % dft->length;
}

void rbdsp_factored_run(const factored_dft *dft, const kernel_table *kernels, split in, split weight, float *out)
{
    int width = dft->length;
    for (int i = 0; i < dft->n_axes - 1; i++) {
        width /= dft->axes[i].points;
        kernels->dft_down_columns(&dft->axes[i], in, i ? (split){0} : weight, width, dft->length, dft->scratch[i % 2]);
        in = dft->scratch[i % 2];
    }
    kernels->dft_along_rows(&dft->axes[dft->n_axes - 1], in, dft->length, out);
}
