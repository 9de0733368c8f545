/* What the projection over frequency cut away: noise, and whatever is beyond the range limit. */
#include "grid.h"

/* Noise passes this many deviations of its energy once in thirty thousand times. */
#define CUT_DEVIATIONS 4.0

typedef struct {
    double all, within; /* the latter between two ticks */
    int n_within;
} band_energy;

static band_energy gather_energy(const observation *seen, const point_grid *points, const scatterer *echo, const int32_t *ends)
{
    const grid_tone tone = {echo->at[AT_DOPPLER], 0, echo->ratio};
    band_energy energy = {0};
    cplx total;
    seen->model->kernels->gather_tone(points, &tone, seen->sum, seen->slope);
    seen->model->kernels->correlate(&seen->sum, 1, seen->sum, points->n_channels * points->stride, &total);
    energy.all = total.re;
    for (int i = 0; i < points->stride && points->ticks[i] <= ends[1]; i++)
        for (int r = 0; r < points->n_channels && points->ticks[i] >= ends[0]; r++, energy.n_within++)
            energy.within += c_power(split_get(seen->sum, (ptrdiff_t)r * points->stride + i));
    charge(seen->model->work, 2.0 * points->n_times * points->n_channels * points->stride);
    return energy;
}

/* A part of the band holds the projection's side lobes too, so the whole must bear it out. */
double rbdsp_grid_cut_beside(const observation *seen, const scatterer *echo, const int32_t *ends, double noise_power)
{
    const grid_observation *grid = (const grid_observation *)seen;
    point_grid rows = seen->residual, kept = seen->residual;
    rows.values = grid->rows;
    rows.stride = seen->model->pilots.stride;
    rows.ticks = grid->row_ticks;
    kept.values = grid->as_loaded;
    const band_energy before = gather_energy(seen, &rows, echo, ends), after = gather_energy(seen, &kept, echo, ends);
    const double n_all = seen->model->rx.n_live * (grid->n_lit - seen->band.count), n_within = before.n_within - after.n_within;
    const double all = before.all - after.all - noise_power * n_all, within = before.within - after.within - noise_power * n_within;
    return within > CUT_DEVIATIONS * noise_power * sqrt(larger(n_within, 1)) ? smaller(within, larger(all, 0)) : 0;
}
