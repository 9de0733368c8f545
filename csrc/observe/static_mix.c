#include "static_mix.h"

#include <stdlib.h>

/* With less than this share of their energy, factors are only the rounding of those before them. */
#define LEAST_NEW_SHARE 1e-10

void rbdsp_static_mix_create(static_mix *mix, int n_symbols, arena *memory)
{
    for (int i = 0; i < MOST_MIXED; i++) mix->parts[i].factors = ARENA_ARRAY(memory, cplx, n_symbols);
}

/* That of the symbol so many before the row's own; 0 if it is silent, or outside the frame. */
static cplx factor_before(const pilot_grid *pilots, int row, int n_before)
{
    int symbol = pilots->symbol_of[row] - n_before;
    if (pilots->loops) symbol = (symbol + pilots->n_symbols) % pilots->n_symbols;
    for (int step = -abs(n_before); step <= abs(n_before); step++) {
        const int other = (row + step + 2 * pilots->n_rows) % pilots->n_rows;
        if (pilots->symbol_of[other] == symbol) return c_scale(pilots->row_phases[other], pilots->row_sizes[other]);
    }
    return (cplx){0, 0};
}

static void fill_factors(const pilot_grid *pilots, int n_before, cplx *factors)
{
    for (int row = 0; row < pilots->n_rows; row++) factors[row] = factor_before(pilots, row, n_before);
}

static cplx step_back(const pilot_grid *pilots, int row)
{
    return c_conj_mul(factor_before(pilots, row, 0), factor_before(pilots, row, 1));
}

static cplx mean_step_back(const pilot_grid *pilots)
{
    cplx sum = {0, 0};
    for (int row = 0; row < pilots->n_rows; row++) sum = c_add(sum, step_back(pilots, row));
    return sum;
}

int rbdsp_usual_row(const pilot_grid *pilots)
{
    const cplx mean = mean_step_back(pilots);
    int best = pilots->n_rows - 1;
    for (int row = best - 1; row >= 0; row--)
        if (c_conj_mul(mean, step_back(pilots, row)).re > c_conj_mul(mean, step_back(pilots, best)).re) best = row;
    return best;
}

double rbdsp_moving_mix_share(const pilot_grid *pilots)
{
    const cplx along = mean_step_back(pilots);
    double energy = pilots->n_preceding > 0 ? square(pilots->row_sizes[0]) : 0;
    for (int row = 0; row < pilots->n_rows; row++) energy += c_power(factor_before(pilots, row, 1));
    return energy - c_power(along) > LEAST_NEW_SHARE ? energy - c_power(along) : 0;
}

static cplx product_of(const cplx *a, const cplx *b, int count)
{
    cplx sum = {0, 0};
    for (int i = 0; i < count; i++) sum = c_add(sum, c_conj_mul(a[i], b[i]));
    return sum;
}

/* Keeps the next part, whose factors are filled, if they hold anything new. */
static void add_part(static_mix *mix, int n_rows, int first, int count)
{
    mixed_part *part = &mix->parts[mix->count];
    const double before = product_of(part->factors, part->factors, n_rows).re;
    for (const mixed_part *whole = mix->parts; whole < mix->parts + mix->n_whole; whole++) {
        const cplx along = product_of(whole->factors, part->factors, n_rows);
        for (int row = 0; row < n_rows; row++) part->factors[row] = c_sub(part->factors[row], c_mul(along, whole->factors[row]));
    }
    const double energy = product_of(part->factors, part->factors, n_rows).re;
    if (!(energy > LEAST_NEW_SHARE * before) || count <= 0) return;
    for (int row = 0; row < n_rows; row++) part->factors[row] = c_scale(part->factors[row], 1 / sqrt(energy));
    *part = (mixed_part){part->factors, first, count};
    mix->count++;
}

void rbdsp_static_mix_plan(static_mix *mix, const observation *seen, int lead, int lag)
{
    const rbdsp_config *config = seen->model->config;
    const pilot_grid *pilots = &seen->model->pilots;
    const int n_rows = pilots->n_rows, length = seen->residual.stride, prefix = nearest_int(config->cp_fraction * config->fft_size);
    mix->count = mix->n_whole = 0;
    for (int n_before = 0; n_before < 2; n_before++) {
        fill_factors(pilots, n_before, mix->parts[mix->count].factors);
        add_part(mix, n_rows, 0, length);
        mix->n_whole = mix->count;
    }
    /* What preceded the frame may be anything. */
    for (int row = 0; row < n_rows; row++)
        mix->parts[mix->count].factors[row] = (cplx){pilots->symbol_of[row] == 0 && pilots->n_preceding > 0, 0};
    add_part(mix, n_rows, 0, length);
    mix->n_whole = mix->count;

    const int tail = max_int(config->fft_size - lead, 0) / MAX_LANES * MAX_LANES;
    fill_factors(pilots, -1, mix->parts[mix->count].factors);
    add_part(mix, n_rows, tail, length - tail);
    fill_factors(pilots, 2, mix->parts[mix->count].factors);
    add_part(mix, n_rows, 0, min_int(padded(max_int(lag - config->fft_size - 2 * prefix, 0)), tail));
}

void rbdsp_remove_static_mix(const static_mix *mix, const observation *seen, split scratch)
{
    const kernel_table *kernels = seen->model->kernels;
    const point_grid *residual = &seen->residual;
    const ptrdiff_t step = (ptrdiff_t)residual->n_channels * residual->stride;
    for (ptrdiff_t channel_at = 0; channel_at < step; channel_at += residual->stride)
        for (const mixed_part *part = mix->parts; part < mix->parts + mix->count; part++) {
            for (int row = 0; row < residual->n_times; row++) {
                const split values = split_at(residual->values, row * step + channel_at + part->first);
                const cplx weight = c_scale(c_conj(part->factors[row]), -1);
                kernels->combine(row ? scratch : (split){0}, &values, &weight, 1, part->count, scratch);
            }
            for (int row = 0; row < residual->n_times; row++) {
                const split values = split_at(residual->values, row * step + channel_at + part->first);
                kernels->combine(values, &scratch, &part->factors[row], 1, part->count, values);
            }
            charge(seen->model->work, 2.0 * residual->n_times * part->count);
        }
}

void rbdsp_filter_slow_row(const static_mix *mix, const observation *seen, split row)
{
    const cplx *phases = seen->model->pilots.row_phases; /* a slow row is without them */
    for (const mixed_part *part = mix->parts + 1; part < mix->parts + mix->n_whole; part++) {
        cplx along = {0, 0};
        for (int p = 0; p < seen->residual.n_times; p++)
            along = c_add(along, c_conj_mul(part->factors[p], c_mul(phases[p], split_get(row, p))));
        for (int p = 0; p < seen->residual.n_times; p++)
            split_set(row, p, c_sub(split_get(row, p), c_conj_mul(phases[p], c_mul(along, part->factors[p]))));
    }
}
