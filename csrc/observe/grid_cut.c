/* What the projection over frequency cut away: noise, and whatever is beyond the range limit. */
#include "grid.h"

/* Noise passes this many deviations of its energy about once in a thousand times. */
#define CUT_DEVIATIONS 3.3
/* The nodes place frequency only roughly, so this share of what they hold in a beam may seem to be cut. */
#define BLURRED_SHARE 0.2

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

/* The rest of what was cut away tells the noise at this Doppler shift. */
double rbdsp_grid_cut_beside(const observation *seen, const scatterer *echo, const int32_t *ends, double noise_power)
{
    const grid_observation *grid = (const grid_observation *)seen;
    point_grid rows = seen->residual, kept = seen->residual;
    rows.values = grid->rows;
    rows.stride = seen->model->pilots.stride;
    rows.ticks = grid->row_ticks;
    kept.values = grid->as_loaded;
    const band_energy before = gather_energy(seen, &rows, echo, ends), after = gather_energy(seen, &kept, echo, ends);
    const double n_within = larger(before.n_within - after.n_within, 1), within = before.within - after.within;
    const double n_others = seen->model->rx.n_live * (grid->n_lit - seen->band.count) - n_within;
    const double power = n_others > n_within ? larger(before.all - after.all - within, 0) / n_others : noise_power;
    const double excess = within - power * n_within - BLURRED_SHARE * larger(after.within - power * after.n_within, 0);
    return excess > CUT_DEVIATIONS * larger(power, noise_power / 2) * sqrt(n_within) ? excess : 0;
}
