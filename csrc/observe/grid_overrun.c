/* A wall beyond the prefix echoes the symbol before. Unless all symbols are the same, that part does not stand still, and the
 * grid's clutter filter leaves it. This tells how much, so that the search can have the full samples filtered instead. */
#include "grid.h"
#include "static_mix.h"

/* A wall beyond the range limit has an unknown delay. About this share of it is taken to be the echo of other symbols. */
#define FAR_OVERRUN_SHARE 0.15
/* Of the band, at each edge. Twice its inverse is how many cells the side lobes then reach. */
#define FADED_SHARE 0.04

void rbdsp_grid_overrun_plan(grid_observation *grid)
{
    const radar_model *model = grid->seen.model;
    const pilot_grid *pilots = &model->pilots;
    const bool may_leave = model->config->reject_static && rbdsp_overrun(model, 2 * grid->seen.highest[AT_RANGE]) > 0;
    /* Many seams spread over the Doppler shifts like noise. A few, each a share of the rows, may add up at one. */
    const double moving = !may_leave ? 0 : pilots->repeats ? rbdsp_moving_mix_share(pilots) : 1;
    grid->overrun_spread = smaller(square(moving), 1.0 / pilots->n_rows) / grid->n_lit;
}

/* The leakage is so strong that its side lobes would pass for late walls. So in one channel of `sum`, this fades the band's edges,
 * and where no projection has smoothed the pilots' sizes, it evens those out and fills in a dark subcarrier. It returns the energy
 * of a static echo of unit gain. */
static double smooth_channel(const grid_observation *grid, int channel)
{
    const observation *seen = &grid->seen;
    const frequency_axis *band = &seen->band;
    const rbdsp_config *config = seen->model->config;
    const split sum = split_at(seen->sum, (ptrdiff_t)channel * band->stride);
    const float *gains = band->gains.re + (ptrdiff_t)channel * band->stride;
    double energy = 1e-30;
    for (int i = 0; i < band->count; i++) energy += square(gains[i]);
    for (int i = 0; i < band->count; i++) {
        const double inside = 0.5 - fabs(band->ticks[i] * band->tick_hz) * cell_s(config);
        const double x = clamp(inside / FADED_SHARE, 0, 1);
        const double weight = grid->projects_band || gains[i] == 0 ? gains[i] : energy / (grid->n_lit * gains[i]);
        split_set(sum, i, c_scale(split_get(sum, i), weight * x * x * (3 - 2 * x)));
    }
    for (int i = 1; i + 1 < band->count && seen->model->pilots.comb == 1; i++)
        if (gains[i] == 0) split_set(sum, i, c_scale(c_add(split_get(sum, i - 1), split_get(sum, i + 1)), 0.5));
    return energy;
}

/* Each delay's energy, times the share that it lacks of its own symbol and has of another. */
static double overrun_energy(const grid_observation *grid)
{
    const observation *seen = &grid->seen;
    const radar_model *model = seen->model;
    const frequency_axis *band = &seen->band;
    const double step_s = cell_s(model->config);
    double least_s, most_s, total = 0;
    rbdsp_response_delays(&model->response, &least_s, &most_s);
    /* Where the delays repeat, the last ones are the leakage's again. */
    const double wrapped_s = seen->range_period_m > 0 ? most_s - least_s + 2 / FADED_SHARE * step_s : 0;
    const double last_overrun_s = rbdsp_overrun(model, seen->highest[AT_RANGE]) / model->config->spacing_hz - wrapped_s;
    const double last_s = round_trip_s(seen->highest[AT_RANGE]) + most_s - wrapped_s - band->delay_origin_s;
    const int n_cells = (int)clamp(last_overrun_s / step_s, 0, model->config->n_subcarriers);
    if (!n_cells) return 0;
    rbdsp_gather(seen, &(scatterer){.ratio = 1});
    for (int r = 0; r < seen->residual.n_channels; r++) {
        const double own = smooth_channel(grid, r);
        for (int first = 0; first < n_cells; first += MOST_SCAN_DELAYS) {
            const int count = min_int(MOST_SCAN_DELAYS, n_cells - first);
            cplx matches[MOST_SCAN_DELAYS];
            model->kernels->scan_delays(split_at(seen->sum, (ptrdiff_t)r * band->stride), band->ticks, band->stride,
                                        advance_by(band, last_s - first * step_s), advance_by(band, -step_s), count, matches);
            for (int n = 0; n < count; n++) total += c_power(matches[n]) / own * (last_overrun_s - (first + n) * step_s);
        }
        charge(model->work, 0.7 * n_cells * band->stride);
    }
    return 2 * total * model->config->spacing_hz;
}

double rbdsp_near_clutter_defect(const grid_observation *grid)
{
    return grid->overrun_spread > 0 ? grid->overrun_spread * overrun_energy(grid) : 0;
}

double rbdsp_far_clutter_defect(const grid_observation *grid, double cut_energy)
{
    return grid->overrun_spread * FAR_OVERRUN_SHARE * larger(cut_energy, 0);
}
