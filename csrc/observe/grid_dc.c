/* Divided by pilots that change, a receiver's DC offset no longer stands still, so the clutter filter would leave it. A subcarrier
 * at DC is then left out of the grid. What reaches the others has a known shape, and is projected out. */
#include "grid.h"

/* Below this share, what the grid keeps of an offset is only rounding. */
#define LEAST_DC_SHARE 1e-12

bool rbdsp_has_moving_dc(const radar_model *model)
{
    return takes_samples(model) && model->config->reject_static && !model->pilots.is_constant;
}

void rbdsp_grid_dc_create(grid_observation *grid, arena *memory)
{
    const rbdsp_config *config = grid->seen.model->config;
    if (!takes_samples(grid->seen.model) || !config->reject_static) return;
    const size_t n_points = (size_t)config->n_symbols * config->n_rx * padded(config->n_subcarriers);
    grid->dc_samples = ARENA_ARRAY(memory, float, 2 * (size_t)config->fft_size);
    grid->dc_rows.whole = rbdsp_arena_reserve_split(memory, n_points);
    grid->dc_rows.moving = rbdsp_arena_reserve_split(memory, n_points);
    grid->dc_residual.whole = grid->dc_residual.moving = rbdsp_arena_reserve_split(memory, n_points); /* it is always filtered */
    for (int n = 0; n < config->fft_size && !memory->failed; n++) grid->dc_samples[2 * n] = 1;
}

static void take_shape(const radar_model *model, const point_grid *loaded, dc_shape *shape)
{
    const int n_points = loaded->n_times * loaded->n_channels * loaded->stride;
    model->kernels->combine(loaded->values, NULL, NULL, 0, n_points, shape->whole);
    const double energy = model->kernels->filter_static(loaded, true) / loaded->n_channels;
    model->kernels->combine(loaded->values, NULL, NULL, 0, n_points, shape->moving);
    shape->energy = energy > LEAST_DC_SHARE * model->pilots.n_rows * model->rx.row_length ? energy : 0;
}

void rbdsp_grid_dc_plan(grid_observation *grid)
{
    const radar_model *model = grid->seen.model;
    grid->dc_rows.energy = grid->dc_residual.energy = 0;
    if (!rbdsp_has_moving_dc(model) || !(has_half_bins(model) || grid->follows_turn)) return;
    const rbdsp_frame offset = {grid->dc_samples, RBDSP_CF32, 0, 0, 1};
    const point_grid rows = rbdsp_grid_load_rows(grid, &(scaled_frame){&offset, 1, true});
    if (grid->projects_band) take_shape(model, &rows, &grid->dc_rows);
    take_shape(model, &grid->seen.residual, &grid->dc_residual);
}

bool rbdsp_subtract_dc(const radar_model *model, const dc_shape *shape, const point_grid *from)
{
    if (shape->energy == 0) return false;
    const ptrdiff_t step = (ptrdiff_t)from->n_channels * from->stride, end = step * from->n_times;
    for (ptrdiff_t first = 0; first < step; first += from->stride) {
        cplx less = {0, 0}, match;
        for (ptrdiff_t at = first; at < end; at += step) {
            const split moving = split_at(shape->moving, at);
            model->kernels->correlate(&moving, 1, split_at(from->values, at), from->stride, &match);
            less = c_add(less, c_scale(match, -1 / shape->energy));
        }
        for (ptrdiff_t at = first; at < end; at += step) {
            const split values = split_at(from->values, at), whole = split_at(shape->whole, at);
            model->kernels->combine(values, &whole, &less, 1, from->stride, values);
        }
    }
    charge(model->work, 2.0 * (double)end);
    return true;
}
