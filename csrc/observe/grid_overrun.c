/* A wall beyond the prefix echoes the symbol before. Unless all symbols are the same, that part does not stand still, and the
 * grid's clutter filter leaves it. This tells how much, so that the search can have the full samples filtered instead. */
#include "grid.h"
#include "notch.h"
#include "static_mix.h"

/* A wall beyond the range limit has an unknown delay. About this share of it is taken to be the echo of other symbols. */
#define FAR_OVERRUN_SHARE 0.15
/* Of the band, at each edge. Cut off sharply, the leakage has side lobes that would pass for late walls. */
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

static void fade_edges(const observation *seen)
{
    const frequency_axis *band = &seen->band;
    const rbdsp_config *config = seen->model->config;
    for (int i = 0; i < band->count; i++) {
        const double inside = 0.5 - fabs(band->ticks[i] * band->tick_hz) / (config->spacing_hz * config->n_subcarriers);
        const double x = clamp(inside / FADED_SHARE, 0, 1), size = x * x * (3 - 2 * x);
        for (int at = i; at < spectrum_length(seen); at += band->stride) split_set(seen->sum, at, c_scale(split_get(seen->sum, at), size));
    }
}

/* Each delay's energy, times the share that it lacks of its own symbol and has of another. */
static double overrun_energy(const observation *seen)
{
    const radar_model *model = seen->model;
    const frequency_axis *band = &seen->band;
    const double cell_s = 1 / (model->config->spacing_hz * model->config->n_subcarriers);
    const double last_overrun_s = rbdsp_overrun(model, seen->highest[AT_RANGE]) / model->config->spacing_hz;
    const int n_cells = (int)smaller(last_overrun_s / cell_s, model->config->n_subcarriers);
    double least_s, most_s, total = 0;
    rbdsp_response_delays(&model->response, &least_s, &most_s);
    const double last_s = round_trip_s(seen->highest[AT_RANGE]) + most_s - band->delay_origin_s;
    if (!n_cells) return 0;
    rbdsp_gather(seen, &(scatterer){.ratio = 1});
    fade_edges(seen);
    for (int r = 0; r < seen->residual.n_channels; r++) {
        for (int first = 0; first < n_cells; first += MOST_SCAN_DELAYS) {
            const int count = min_int(MOST_SCAN_DELAYS, n_cells - first);
            cplx matches[MOST_SCAN_DELAYS];
            const double own = rbdsp_match_delays(seen, r, last_s - first * cell_s, -cell_s, count, matches);
            for (int n = 0; n < count; n++) total += c_power(matches[n]) / (own + 1e-30) * (last_overrun_s - (first + n) * cell_s);
        }
        charge(model->work, 0.7 * n_cells * band->stride);
    }
    return 2 * total * model->config->spacing_hz;
}

double rbdsp_near_clutter_defect(const grid_observation *grid)
{
    return grid->overrun_spread > 0 ? grid->overrun_spread * overrun_energy(&grid->seen) : 0;
}

double rbdsp_far_clutter_defect(const grid_observation *grid, double cut_energy)
{
    return grid->overrun_spread * FAR_OVERRUN_SHARE * larger(cut_energy, 0);
}
