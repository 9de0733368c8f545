/* From a frame to its grid. Repeated symbols are projected over time first, so that only the nodes need a transform. */
#include <string.h>

#include "grid.h"

/* Samples of each symbol that are loaded at a time: a tile of all a block's symbols then stays in the cache. */
enum { TILE_SAMPLES = 128 };

/* Sums of floats are good to this share. */
#define ENERGY_ROUNDING 1e-5

static int part_samples(const radar_model *model) { return padded(2 * ((model->rx.row_length - 1) / SYMBOL_PARTS + 1)) / 2; }
static int tile_samples(const radar_model *model) { return part_samples(model) * max_int(TILE_SAMPLES / part_samples(model), 1); }

/* Rows a power of two apart would share a few sets of the cache. */
static int tile_stride(const radar_model *model) { return 2 * tile_samples(model) + MAX_LANES; }
static int symbol_stride(const radar_model *model) { return padded(2 * model->rx.row_length) + MAX_LANES; }

void rbdsp_grid_loading_create(grid_observation *grid, arena *memory)
{
    const radar_model *model = grid->seen.model;
    const rbdsp_config *config = model->config;
    const size_t stride = (size_t)padded(config->n_subcarriers), n_symbols = (size_t)config->n_symbols;
    const size_t most_nodes = (size_t)min_int(config->n_symbols, MOST_BLOCK_NODES);
    const size_t block_symbols = (size_t)min_int(config->n_symbols, grid->time_axis.limits.most_points);
    grid->row_turns = rbdsp_arena_reserve_split(memory, n_symbols * stride);
    grid->channel_turns = rbdsp_arena_split(memory, config->n_rx * stride);
    grid->half_bin = rbdsp_arena_split(memory, config->fft_size);
    for (int i = 0; i < FREQUENCY_STAGES; i++)
        grid->frequency_bases[i] = rbdsp_arena_reserve(memory, stride * MOST_BLOCK_NODES, sizeof(float));
    grid->part_bases = rbdsp_arena_reserve(memory, SYMBOL_PARTS * n_symbols * most_nodes, sizeof(float));
    grid->rows = rbdsp_arena_reserve_split(memory, n_symbols * config->n_rx * stride);
    grid->staged = rbdsp_arena_reserve_split(memory, n_symbols * config->n_rx * stride);
    grid->as_loaded = rbdsp_arena_reserve_split(memory, n_symbols * config->n_rx * stride);
    grid->tile = ARENA_ARRAY(memory, float, block_symbols * tile_stride(model));
    grid->symbols = rbdsp_arena_reserve(memory, most_nodes * config->n_rx * symbol_stride(model), sizeof(float));
    for (int n = 0; n < config->fft_size && !memory->failed; n++) split_set(grid->half_bin, n, phasor(-0.5 * n / config->fft_size));
}

static cplx undo_phase(cplx value)
{
    const double power = c_power(value);
    return power > 0 ? c_scale(c_conj(value), 1 / sqrt(power)) : value;
}

static void plan_bases(grid_observation *grid)
{
    const radar_model *model = grid->seen.model;
    const compact_axis *times = &grid->time_axis;
    for (const compact_axis *axis = grid->frequency_stages; axis < grid->frequency_stages + FREQUENCY_STAGES; axis++)
        for (const axis_block *block = axis->blocks; block < axis->blocks + axis->n_blocks; block++) {
            float *transposed = grid->frequency_bases[axis - grid->frequency_stages] + (block->basis - axis->bases);
            for (int q = 0; q < block->n_nodes; q++)
                for (int m = 0; m < block->count; m++) transposed[m * block->n_nodes + q] = block->basis[q * block->count + m];
        }
    const int length = model->rx.row_length, step = part_samples(model);
    grid->follows_turn = takes_samples(model) && model->pilots.repeats && times->n_blocks;
    double shifts[SYMBOL_PARTS];
    int n_parts = 0;
    for (int first = 0; first < length; first += step)
        shifts[n_parts++] = (first + min_int(first + step, length) - length) / (2.0 * length);
    for (const axis_block *block = times->blocks; grid->follows_turn && block < times->blocks + times->n_blocks; block++)
        rbdsp_axis_shifted_bases(times, block, shifts, n_parts, grid->part_bases + SYMBOL_PARTS * (block->basis - times->bases));
}

void rbdsp_grid_loading_plan(grid_observation *grid, bool resizes)
{
    const radar_model *model = grid->seen.model;
    const rbdsp_config *config = model->config;
    const pilot_grid *pilots = &model->pilots;
    const double scale = takes_samples(model) ? 1 / sqrt(config->fft_size) : 1;
    if (resizes) plan_bases(grid);
    for (int m = 0; m < config->n_subcarriers; m++) {
        cplx turn = c_scale(phasor(grid->frequencies[m] * config->spacing_hz * grid->seen.band.delay_origin_s), scale);
        if (pilots->repeats) turn = c_mul(turn, undo_phase(split_get(pilots_in_row(pilots, pilots->strongest_row), m)));
        for (int r = 0; r < config->n_rx; r++) {
            const cplx response = split_get(model->rx.gains, (ptrdiff_t)r * config->n_subcarriers + m);
            split_set(grid->channel_turns, (ptrdiff_t)r * pilots->stride + m,
                      grid->column_sizes[m] > 0 ? c_mul(turn, undo_phase(response)) : (cplx){0, 0});
        }
    }
    for (int row = 0; !pilots->repeats && row < pilots->n_rows; row++)
        for (int m = 0; m < config->n_subcarriers; m++)
            split_set(grid->row_turns, (ptrdiff_t)row * pilots->stride + m, undo_phase(split_get(pilots_in_row(pilots, row), m)));
}

/* Where a symbol goes before despread_symbol(). */
static float *symbol_input(const radar_model *model) { return takes_samples(model) ? model->symbol_dft.input : model->rx.row; }

static void despread_symbol(const grid_observation *grid, split turns, split out)
{
    const radar_model *model = grid->seen.model;
    const plain_dft *dft = &model->symbol_dft;
    const int count = model->config->n_subcarriers, length = model->rx.row_length;
    const int n_below = takes_samples(model) ? (int)ceil(-lowest_subcarrier(model->config)) : 0;
    if (has_half_bins(model)) {
        const split turned = {model->rx.row, model->rx.row + length};
        model->kernels->despread(dft->input, grid->half_bin, length, turned);
        model->kernels->interleave(turned, (split){0}, length, dft->input);
    }
    if (takes_samples(model)) rbdsp_plain_dft_run(dft);
    const float *bins = takes_samples(model) ? dft->output : symbol_input(model);
    model->kernels->despread(bins + 2 * (length - n_below), turns, n_below, out);
    model->kernels->despread(bins, split_at(turns, n_below), count - n_below, split_at(out, n_below));
    for (int m = count; m < padded(count); m++) out.re[m] = out.im[m] = 0;
    charge(model->work, length + count);
}

static split row_of(const radar_model *model, split rows, int time, int channel)
{
    return split_at(rows, ((ptrdiff_t)time * model->config->n_rx + channel) * model->pilots.stride);
}

static fetch_list samples_ahead(const rbdsp_frame *frame, int symbol, int n_symbols, int channel, int first, int count)
{
    if (!count || frame->sample_stride < 1 || frame->sample_stride > 2) return (fetch_list){0};
    const ptrdiff_t bytes = frame->type == RBDSP_CI16 ? 4 : 8;
    return (fetch_list){(uintptr_t)sample_address(frame, symbol, channel, first), frame->symbol_stride * bytes, n_symbols,
                        (int)(count * frame->sample_stride * bytes / CACHE_LINE_BYTES) + 1, 0};
}

static void load_repeated_block(const grid_observation *grid, const scaled_frame *input, const axis_block *block, split rows)
{
    const radar_model *model = grid->seen.model;
    const pilot_grid *pilots = &model->pilots;
    const int length = model->rx.row_length, n_channels = model->config->n_rx, tile = tile_samples(model);
    const int part = grid->follows_turn ? part_samples(model) : tile, from_stride = tile_stride(model),
              to_stride = symbol_stride(model);
    const float *bases = grid->part_bases + SYMBOL_PARTS * (block->basis - grid->time_axis.bases);
    for (int first = 0; first < length; first += tile)
        for (int r = 0; r < n_channels; r++) {
            const int count = min_int(tile, length - first);
            const int next = r + 1 < n_channels ? first : first + count;
            fetch_list ahead = samples_ahead(input->frame, pilots->symbol_of[block->first], block->count, (r + 1) % n_channels,
                                             next, min_int(tile, length - next));
            for (int i = 0, row = block->first; i < block->count; i++, row++)
                rbdsp_receive(&model->rx, input, pilots->symbol_of[row], r, first, count, 0, c_conj(pilots->row_phases[row]),
                              grid->tile + i * from_stride);
            for (int at = first; at < first + count; at += part)
                model->kernels->project(grid->follows_turn ? bases + at / part * block->n_nodes * block->count : block->basis,
                                        block->count, block->n_nodes, block->count, grid->tile + 2 * (at - first), from_stride,
                                        padded(2 * min_int(part, length - at)), grid->symbols + (ptrdiff_t)r * to_stride + 2 * at,
                                        (ptrdiff_t)n_channels * to_stride, &ahead);
        }
    charge(model->work, (1 + 0.25 * block->n_nodes) * block->count * n_channels * length);
    for (int i = 0; i < block->n_nodes * n_channels; i++) {
        memcpy(symbol_input(model), grid->symbols + (ptrdiff_t)i * to_stride, 2 * sizeof(float) * (size_t)length);
        despread_symbol(grid, row_of(model, grid->channel_turns, 0, i % n_channels), row_of(model, rows, block->first_node, i));
    }
}

/* Leaves the channel's own phases on pilots that change. */
static void load_symbol(const grid_observation *grid, const scaled_frame *input, int row, int channel, split out)
{
    const radar_model *model = grid->seen.model;
    const pilot_grid *pilots = &model->pilots;
    const rbdsp_frame *frame = input->frame;
    const int ahead = frame->sample_stride ? (int)clamp((double)frame->symbol_stride / (double)frame->sample_stride, -1e9, 1e9) : 0;
    rbdsp_receive(&model->rx, input, pilots->symbol_of[row], channel, 0, model->rx.row_length, ahead,
                  pilots->repeats ? c_conj(pilots->row_phases[row]) : (cplx){1, 0}, symbol_input(model));
    despread_symbol(grid,
                    pilots->repeats ? row_of(model, grid->channel_turns, 0, channel)
                                    : split_at(grid->row_turns, (ptrdiff_t)row * pilots->stride),
                    out);
}

static void load_changing_block(const grid_observation *grid, const scaled_frame *input, const axis_block *block, split rows)
{
    const radar_model *model = grid->seen.model;
    const int width = model->pilots.stride, stride = width + MAX_LANES, n_channels = model->config->n_rx;
    for (int r = 0; r < n_channels; r++) {
        const split out = row_of(model, rows, block->first_node, r);
        for (int i = 0; i < block->count; i++)
            load_symbol(grid, input, block->first + i, r, split_at(grid->block, (ptrdiff_t)i * stride));
        for (int part = 0; part < 2; part++)
            model->kernels->project(block->basis, block->count, block->n_nodes, block->count,
                                    part ? grid->block.im : grid->block.re, stride, width, part ? out.im : out.re,
                                    (ptrdiff_t)n_channels * width, &(fetch_list){0});
    }
    charge(model->work, 0.25 * block->n_nodes * block->count * n_channels * width);
}

static void project_frequencies(const grid_observation *grid, const point_grid *rows)
{
    const observation *seen = &grid->seen;
    const int n_rows = rows->n_times * rows->n_channels;
    split in = rows->values;
    for (int stage = 0, stride = rows->stride; stage < FREQUENCY_STAGES; stage++) {
        const compact_axis *axis = &grid->frequency_stages[stage];
        if (!axis->n_blocks) continue;
        const split out = stage == 0 && axis[1].n_blocks ? grid->staged : seen->residual.values;
        for (const axis_block *block = axis->blocks; block < axis->blocks + axis->n_blocks; block++) {
            const split from = split_at(in, block->first), to = split_at(out, block->first_node);
            for (int part = 0; part < 2; part++)
                seen->model->kernels->project(part ? from.im : from.re, stride, n_rows, block->count,
                                              grid->frequency_bases[stage] + (block->basis - axis->bases), block->n_nodes,
                                              block->n_nodes, part ? to.im : to.re, axis->n_nodes, &(fetch_list){0});
            charge(seen->model->work, 0.25 * n_rows * block->count * block->n_nodes);
        }
        in = out;
        stride = axis->n_nodes;
    }
}

point_grid rbdsp_grid_load_rows(const grid_observation *grid, const scaled_frame *input)
{
    const radar_model *model = grid->seen.model;
    const pilot_grid *pilots = &model->pilots;
    const compact_axis *times = &grid->time_axis;
    const int n_channels = model->config->n_rx;
    point_grid rows = grid->seen.residual;
    rows.stride = pilots->stride;
    if (grid->projects_band) rows.values = grid->rows;

    for (const axis_block *block = times->blocks; block < times->blocks + times->n_blocks; block++)
        (pilots->repeats ? load_repeated_block : load_changing_block)(grid, input, block, rows.values);
    for (int i = 0; i < rows.n_times * n_channels; i++) {
        const split row = row_of(model, rows.values, 0, i);
        if (!times->n_blocks) load_symbol(grid, input, i / n_channels, i % n_channels, row);
        if (!pilots->repeats)
            model->kernels->multiply(row, row_of(model, grid->channel_turns, 0, i % n_channels), 0, rows.stride, row);
    }
    rbdsp_subtract_dc(model, &grid->dc_rows, &rows); /* or what the projection cuts of it would pass for noise */
    if (grid->projects_band) project_frequencies(grid, &rows);
    return rows;
}

double rbdsp_grid_load(observation *seen, const scaled_frame *input)
{
    const grid_observation *grid = (grid_observation *)seen;
    const radar_model *model = seen->model;
    const bool rejects_static = model->config->reject_static;
    const point_grid rows = rbdsp_grid_load_rows(grid, input);
    seen->clutter_defect = rbdsp_near_clutter_defect(grid);
    if (!grid->projects_band) {
        const double whole_energy = seen->energy = model->kernels->filter_static(&rows, false);
        if (rejects_static) seen->energy = seen->methods->filter(seen);
        return whole_energy;
    }

    /* What the projection cut away is noise, and whatever is beyond the range limit. Each difference is good to its rounding. */
    const double whole_energy = model->kernels->filter_static(&seen->residual, false);
    const bool may_overrun = grid->overrun_spread > 0;
    const double whole_cut = may_overrun ? model->kernels->filter_static(&rows, false) - (1 + ENERGY_ROUNDING) * whole_energy : 0;
    const double energy = model->kernels->filter_static(&rows, rejects_static);
    seen->energy = seen->methods->filter(seen);
    rbdsp_copy_residual(seen, seen->residual.values, grid->as_loaded);
    const double n_cut = (double)model->rx.n_live * (rows.n_times - rejects_static) * (grid->n_lit - seen->band.count);
    seen->most_noise_power = (larger(energy - seen->energy, 0) + ENERGY_ROUNDING * energy) / n_cut;
    seen->clutter_defect += rbdsp_far_clutter_defect(grid, whole_cut - (energy - seen->energy));
    return whole_energy;
}
