#include "grid.h"

#include <string.h>

/* Nodes are placed to this fraction of a subcarrier, which costs −90 dB, or as finely as a tick can count. */
enum { TICKS_PER_SUBCARRIER = 1 << 14, MOST_TICKS = 1 << 29 };
enum { CELL_ROWS = 32 };

/* An echo that reaches back across the range limit is fitted and left out of the list, so the model goes on for this share of an
 * echo's length, or for this many range cells. */
#define GUARD_SHARE 0.6
#define GUARD_CELLS 6.0

/* The grid loses up to twice this share of an echo that comes so late after the prefix, at the end of its guard. Of a burst,
 * it may lose all. */
#define GRID_OVERRUN 0.15
/* In subcarriers: a shift that costs the grid 0.9 dB, if it cannot follow the turn within a symbol. Under a wider speed limit it
 * reaches half as far, and its guard is this many times that. */
#define GRID_DOPPLER 0.25
#define DOPPLER_GUARD 1.2

/* Pilots with a period gather a leak in as many lines, the strongest of which has 1 + ln(period) times their mean. A line of this
 * many noise powers is as harmless as a spread leak of one. */
#define LINE_POWERS 5.0
/* What the response's closed forms and floats may get wrong of an echo. */
#define RESPONSE_ERROR_SHARE 2e-9

static const axis_limits TIME_LIMITS = {.most_points = 128, .most_cycles = 24, .multiple = 2, .most_share = 0.8};
static const axis_limits FREQUENCY_LIMITS[FREQUENCY_STAGES] = {
    {.most_points = 1024, .most_cycles = 8, .multiple = MAX_LANES, .most_share = 0.25},
    {.most_points = 1024, .most_cycles = 78, .multiple = MAX_LANES, .most_share = 0.5}};

static double guard_m(const radar_model *model)
{
    double least_s, most_s;
    rbdsp_response_delays(&model->response, &least_s, &most_s);
    return larger(GUARD_SHARE * (most_s - least_s) / round_trip_s(1), GUARD_CELLS * cell_m(model->config));
}

static double guarded_range_m(const radar_model *model)
{
    return model->config->max_range_m > 0 ? model->config->max_range_m + guard_m(model) : INFINITY;
}

double rbdsp_overrun(const radar_model *model, double range_m)
{
    const rbdsp_config *config = model->config;
    const array_response *response = &model->response;
    const pilot_grid *pilots = &model->pilots;
    const bool is_one_cycle =
        config->cp_fraction == 0 && pilots->is_constant && pilots->loops && fmod(lowest_subcarrier(config), 1) == 0;
    if (!response->is_physical || config->domain == RBDSP_DOMAIN_CHANNEL || !pilots->is_contiguous || is_one_cycle) return 0;
    const double lines_s = response->tx.longest_delay_s - smaller(response->tx.shortest_delay_s, 0) + response->rx.longest_delay_s -
                           smaller(response->rx.shortest_delay_s, 0);
    return larger((round_trip_s(range_m) + lines_s + response->cable_delay_s) * config->spacing_hz - config->cp_fraction, 0);
}

double rbdsp_range_of_overrun_m(const radar_model *model, double overrun)
{
    const double whole_m = symbol_m(model->config), farthest = rbdsp_overrun(model, whole_m);
    return farthest > 0 ? whole_m * (1 - farthest + overrun) : INFINITY;
}

grid_reach rbdsp_grid_reach(const radar_model *model)
{
    const double latest_m = has_bursts(&model->pilots) ? rbdsp_range_of_overrun_m(model, 0) + guard_m(model)
                                                       : rbdsp_range_of_overrun_m(model, GRID_OVERRUN);
    return (grid_reach){latest_m >= smaller(guarded_range_m(model), symbol_m(model->config)) ? INFINITY : latest_m - guard_m(model),
                        takes_samples(model) && model->most_doppler > GRID_DOPPLER ? GRID_DOPPLER / 2 : INFINITY};
}

static void plan_frequencies(grid_observation *grid)
{
    observation *seen = &grid->seen;
    const radar_model *model = seen->model;
    const rbdsp_config *config = model->config;
    const pilot_grid *pilots = &model->pilots;
    compact_axis *coarse = grid->frequency_stages, *axis = coarse + 1;
    frequency_axis *band = &seen->band;
    grid->n_lit = 0;
    for (int m = 0; m < config->n_subcarriers; m++) {
        grid->column_sizes[m] = rbdsp_has_moving_dc(model) && grid->frequencies[m] == 0 ? 0 : pilots->column_sizes[m];
        grid->n_lit += grid->column_sizes[m] > 0;
    }

    double least_s, most_s;
    rbdsp_response_delays(&model->response, &least_s, &most_s);
    rbdsp_observe_all_ranges(seen, true);
    const double farthest_m = smaller(guarded_range_m(model), larger(rbdsp_grid_reach(model).range_m, 0) + guard_m(model));
    const bool may_project =
        !grid->keeps_band && pilots->is_separable && !has_pattern(&model->response) && farthest_m < seen->range_period_m;
    least_s += round_trip_s(seen->lowest[AT_RANGE]);
    most_s += round_trip_s(farthest_m);
    const double limit = may_project ? (most_s - least_s) / 2 * config->spacing_hz : INFINITY;
    rbdsp_axis_plan(coarse, grid->frequencies, grid->column_sizes, config->n_subcarriers, limit);
    axis->limits.most_share = FREQUENCY_LIMITS[1].most_share * config->n_subcarriers / coarse->n_nodes;
    rbdsp_axis_plan(axis, coarse->nodes, coarse->weights, coarse->n_nodes, limit);
    if ((grid->projects_band = coarse->n_blocks || axis->n_blocks)) {
        seen->highest[AT_RANGE] = farthest_m;
        seen->range_period_m = 0;
    }

    const int ticks = 2 * min_int(TICKS_PER_SUBCARRIER / 2, MOST_TICKS / config->n_subcarriers);
    *band = (frequency_axis){axis->n_nodes,
                             padded(axis->n_nodes),
                             band->ticks,
                             config->spacing_hz / ticks,
                             grid->projects_band ? 0 : ticks,
                             grid->projects_band ? (least_s + most_s) / 2 : 0,
                             band->gains};
    for (int q = 0; q < band->stride; q++) band->ticks[q] = nearest_int(axis->nodes[min_int(q, band->count - 1)] * ticks);
    for (int m = 0; m < pilots->stride; m++) grid->row_ticks[m] = nearest_int((lowest_subcarrier(config) + m) * ticks);
}

/* A channel's response is smooth, so on the nodes its size is that of its own projection. Its phase is taken off the data. */
static void plan_gains(grid_observation *grid)
{
    const rbdsp_config *config = grid->seen.model->config;
    const frequency_axis *band = &grid->seen.band;
    const double scale = takes_samples(grid->seen.model) ? sqrt(config->fft_size) : 1;
    for (int r = 0; r < config->n_rx; r++) {
        const split response = split_at(grid->seen.model->rx.gains, (ptrdiff_t)r * config->n_subcarriers);
        float *gains = band->gains.re + (ptrdiff_t)r * band->stride;
        memset(gains, 0, sizeof(float) * (size_t)band->stride);
        for (int m = 0; m < config->n_subcarriers; m++)
            grid->block.re[m] = (float)(scale * grid->column_sizes[m] * sqrt(c_power(split_get(response, m))));
        rbdsp_axis_project(&grid->frequency_stages[0], grid->block.re, grid->block.im);
        rbdsp_axis_project(&grid->frequency_stages[1], grid->block.im, gains);
    }
}

static void plan(observation *seen, bool resizes)
{
    grid_observation *grid = (grid_observation *)seen;
    const radar_model *model = seen->model;
    const pilot_grid *pilots = &model->pilots;
    if (resizes) {
        const double highest_ratio = model->response.is_physical ? 1 - model->response.lowest_hz / model->response.carrier_hz : 1;
        const double most_doppler = smaller(model->most_doppler, DOPPLER_GUARD * rbdsp_grid_reach(model).doppler);
        rbdsp_axis_plan(&grid->time_axis, pilots->times, pilots->row_sizes, pilots->n_rows,
                        pilots->is_separable ? most_doppler * highest_ratio : INFINITY);
        rbdsp_observe_times(seen, grid->time_axis.nodes, grid->time_axis.weights, grid->time_axis.n_nodes, most_doppler);
        plan_frequencies(grid);
        plan_gains(grid);
        seen->residual.stride = seen->band.stride;
        seen->residual.mask = pilots->is_separable ? NULL : grid->mask;
        seen->fast_length = spectrum_length(seen);
        seen->echo_work = (1.0 + 2.0 / model->config->n_rx) * seen->residual.n_times * spectrum_length(seen);
        const double band_misfit = square(sqrt(grid->frequency_stages[0].misfit) + sqrt(grid->frequency_stages[1].misfit));
        seen->error_share = grid->time_axis.misfit + band_misfit + RESPONSE_ERROR_SHARE;

        const double n_columns = grid->projects_band ? seen->band.count : grid->n_lit;
        double n_points = pilots->is_separable ? seen->residual.n_times * n_columns : 0;
        for (int row = 0; !pilots->is_separable && row < pilots->n_rows; row++)
            for (int m = 0; m < pilots->stride; m++) {
                const double size = grid->column_sizes[m] > 0 ? sqrt(c_power(split_get(pilots_in_row(pilots, row), m))) : 0;
                grid->mask[(ptrdiff_t)row * pilots->stride + m] =
                    size > 0 ? (float)(size / (pilots->row_sizes[row] * grid->column_sizes[m])) : 0;
                n_points += size > 0;
            }
        seen->freedom = model->rx.n_live * (n_points - (model->config->reject_static ? n_columns : 0));
    }
    rbdsp_grid_loading_plan(grid, resizes);
    rbdsp_grid_overrun_plan(grid);
    rbdsp_grid_dc_plan(grid);
}

static void subtract(const observation *seen, const scatterer *echo, cplx gain)
{
    const grid_tone tone = tone_of(seen, echo);
    seen->model->kernels->subtract_tone(&seen->residual, &tone, gain, spectrum_row(seen, echo, SPECTRUM));
    charge(seen->model->work, seen->echo_work);
}

static void gather(const observation *seen, const scatterer *echo)
{
    const grid_tone tone = tone_of(seen, echo);
    seen->model->kernels->gather_tone(&seen->residual, &tone, seen->sum, seen->slope);
    charge(seen->model->work, seen->echo_work);
}

static double filter(const observation *seen)
{
    charge(seen->model->work, (double)seen->residual.n_times * spectrum_length(seen));
    const double energy = seen->model->kernels->filter_static(&seen->residual, seen->model->config->reject_static);
    const bool has_changed = rbdsp_subtract_dc(seen->model, &((const grid_observation *)seen)->dc_residual, &seen->residual);
    return has_changed ? seen->model->kernels->filter_static(&seen->residual, false) : energy;
}

static void cells(const observation *seen, double first, double step, float *out)
{
    const split masked = ((const grid_observation *)seen)->block;
    const point_grid *all = &seen->residual;
    for (int p = 0; p < all->n_times; p += CELL_ROWS) {
        point_grid rows = *all;
        rows.n_times = min_int(CELL_ROWS, all->n_times - p);
        rows.values = split_at(all->values, (ptrdiff_t)p * spectrum_length(seen));
        rows.weights += p;
        for (int row = 0; all->mask && row < rows.n_times * rows.n_channels; row++) {
            const float *mask = all->mask + (ptrdiff_t)(p + row / rows.n_channels) * rows.stride;
            for (ptrdiff_t i = 0, at = (ptrdiff_t)row * rows.stride; i < rows.stride; i++, at++) {
                masked.re[at] = rows.values.re[at] * mask[i];
                masked.im[at] = rows.values.im[at] * mask[i];
            }
        }
        if (all->mask) rows.values = masked;
        rbdsp_add_cells(seen, &rows, seen->times + p, first, step, ~0u, p > 0, out);
    }
}

/* The turn within a symbol, and a neighbour's samples, leak between subcarriers. The pilots spread that over the echo's own part of
 * the band, and over as many symbols as differ. A neighbour that is the same symbol also makes a copy, a prefix nearer. */
static double defect(const observation *seen, const scatterer *echo, bool in_lines)
{
    const grid_observation *grid = (const grid_observation *)seen;
    const radar_model *model = seen->model;
    if (model->config->domain == RBDSP_DOMAIN_CHANNEL) return 0;
    const split spectrum = spectrum_row(seen, echo, SPECTRUM);
    double sums[3];
    model->kernels->power_sums(spectrum, spectrum, spectrum_length(seen), sums);
    const double n_subcarriers =
        square(sums[0]) / (sums[2] + 1e-300) * (grid->projects_band ? grid->n_lit / seen->band.count : 1) / model->rx.n_live;
    const double turn_rad = PI * echo->at[AT_DOPPLER] / (grid->follows_turn ? SYMBOL_PARTS : 1);
    const pilot_grid *pilots = &model->pilots;
    const double overrun = rbdsp_overrun(model, echo->at[AT_RANGE]);
    const bool has_lines = isfinite(pilots->leak_period) && (in_lines || has_bursts(pilots));
    const double n_lines = has_lines ? LINE_POWERS * pilots->leak_period / (1 + log(pilots->leak_period)) : INFINITY;
    const double n_cells = smaller(larger(n_subcarriers, 1) * pilots->n_leak_kinds, n_lines);
    return (square(turn_rad) / 3 + 2 * overrun) / n_cells + square(overrun / pilots->n_kinds);
}

static const observation_methods METHODS = {
    plan, rbdsp_grid_load, NULL, subtract, filter, gather, cells, defect, NULL, rbdsp_grid_cut_beside};

void rbdsp_grid_observation_create(grid_observation *grid, const radar_model *model, bool keeps_band, arena *memory)
{
    const rbdsp_config *config = model->config;
    const int width = config->n_subcarriers, stride = padded(width);
    rbdsp_observation_create(&grid->seen, &METHODS, model, width, width, SPECTRUM_ROWS, memory);
    grid->keeps_band = keeps_band;
    rbdsp_axis_create(&grid->time_axis, config->n_symbols, TIME_LIMITS, memory);
    for (int i = 0; i < FREQUENCY_STAGES; i++) rbdsp_axis_create(&grid->frequency_stages[i], width, FREQUENCY_LIMITS[i], memory);
    grid->frequencies = ARENA_ARRAY(memory, double, width);
    grid->column_sizes = ARENA_ARRAY(memory, double, stride);
    grid->row_ticks = ARENA_ARRAY(memory, int32_t, stride);
    grid->mask = rbdsp_arena_reserve(memory, (size_t)config->n_symbols * stride, sizeof(float));
    const int block_rows = max_int(TIME_LIMITS.most_points, CELL_ROWS * config->n_rx);
    grid->block =
        rbdsp_arena_reserve_split(memory, (size_t)min_int(block_rows, config->n_symbols * config->n_rx) * (stride + MAX_LANES));
    for (int m = 0; m < width && !memory->failed; m++) grid->frequencies[m] = lowest_subcarrier(config) + m;
    rbdsp_grid_loading_create(grid, memory);
    rbdsp_grid_dc_create(grid, memory);
}
