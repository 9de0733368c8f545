#include "doppler_map.h"

#include <string.h>

#include "power_spectrum.h"

/* In subcarriers. Changing pilots must be divided out at about the right shift; half this away, 15% of an echo is lost. */
#define SHIFT_SPACING 0.45

/* Up to this many cells, transforming each antenna's samples across symbols first saves work. */
static int few_cells(const radar_setup *radar) { return radar->config.n_symbols * 2 / 3; }

void rbdsp_doppler_map_create(radar_setup *radar, doppler_map *map)
{
    arena *memory = &radar->memory;
    const int n_rx = radar->config.n_rx, q = radar->stream->most_oversampling;
    const size_t width = (size_t)padded(max_int(radar->dft.length, q * radar->config.n_subcarriers));
    rbdsp_column_plan_create(&map->columns, radar->config.n_symbols, memory);
    const size_t n_rows = (size_t)map->columns.length + 1;
    map->matrix = rbdsp_arena_reserve_split(memory, n_rows * width);
    map->cell_samples = rbdsp_arena_reserve_split(memory, (size_t)few_cells(radar) * radar->dft.n_slots);
    if (antennas_in_group(radar) < n_rx) map->sums = rbdsp_arena_reserve(memory, 2 * n_rows * width, sizeof(float));
    map->weight = ARENA_ARRAY(memory, float, width);
    map->lobes = ARENA_ARRAY(memory, float, width);
    map->power = ARENA_ARRAY(memory, float, 3 * width);
    if (map->power) map->power += width;
    map->spectrum = rbdsp_spectrum_row(&radar->dft, memory);
    map->row = rbdsp_arena_split(memory, width);
    rbdsp_despreader_create(radar, &map->despreader);
    map->steering = ARENA_ARRAY(memory, split, n_rx);
    for (int r = 0; !memory->failed && n_rx > 1 && r < n_rx; r++) map->steering[r] = rbdsp_arena_split(memory, width);
}

static void follow_pilots(const radar_setup *radar, doppler_map *map)
{
    const sent_stream *stream = radar->stream;
    const transform *dft = &radar->dft;
    const int margin = (int)radar->max_doppler + 2, group = antennas_in_group(radar);
    const int q = map->per_subcarrier = stream->repeats ? 1 : stream->oversampling;
    for (int i = 0; i < map->width; i++) map->power[i] = 0;
    map->first_column = stream->repeats ? max_int(radar->first_subcarrier - margin, dft->lowest) : stream->first_bin;
    map->n_columns = stream->repeats ? min_int(radar->end_subcarrier + margin, dft->lowest + dft->length) - map->first_column
                                     : stream->n_bins;
    map->width = padded(map->n_columns);
    map->reach = min_int(q * lobe_reach_of(radar), (map->n_columns - 1) / 2);
    int n_lit = 0;
    for (int i = 0; i < map->width; i++) {
        const double power = i >= map->n_columns ? 0
                             : stream->repeats   ? radar->config.n_symbols
                                                 : stream->power[map->first_column + i];
        map->weight[i] = power > 1e-20 ? (float)(1 / (power * dft->length * group)) : 0;
        n_lit += map->weight[i] > 0;
    }
    map->lit_share = (double)max_int(n_lit, 1) / map->n_columns;
    for (int r = 0; radar->config.n_rx > 1 && r < radar->config.n_rx; r++)
        steer_to_bins(radar, r, (double)map->first_column / q - (stream->repeats ? radar->half_bin : 0), 1.0 / q, map->n_columns,
                      map->steering[r]);
    map->pilot_version = radar->pilot_version;
}

static split matrix_row(const doppler_map *map, int row) { return split_at(map->matrix, (ptrdiff_t)row * map->width); }

static void transform_columns(const radar_setup *radar, const doppler_map *map, split in, int width, int first_cell, int n_cells,
                              split out)
{
    const int length = map->columns.length;
    radar->kernels->transform_columns(&map->columns, in, radar->config.n_symbols, width, first_cell, n_cells, out);
    charge(radar->work, (1 + 0.4 * log2(length)) * length * width);
}

/* Each symbol's spectrum, over the reference if that changes, summed over some antennas. */
static void fill_symbols(const radar_setup *radar, const doppler_map *map, split frame, int first_antenna, int end_antenna)
{
    const sent_stream *stream = radar->stream;
    const bool steers = radar->config.n_rx > 1;
    for (const symbol_block *block = stream->blocks; block < stream->blocks + stream->n_blocks; block++)
        for (int l = block->first; l < block->first + block->count; l++) {
            const split out = matrix_row(map, l);
            for (int r = first_antenna; r < end_antenna; r++) {
                const split samples = split_at(frame_channel(radar, frame, r), (ptrdiff_t)l * radar->dft.n_slots);
                const split bins = stream->repeats ? split_at(map->spectrum, map->first_column) : steers ? map->row : out;
                if (stream->repeats) rbdsp_transform_forward(&radar->dft, samples, (split){0}, map->spectrum);
                else rbdsp_despread_symbol(radar, &map->despreader, samples, block->kind, false, bins);
                if (steers) radar->kernels->multiply(bins, map->steering[r], r > first_antenna, map->n_columns, out);
                else if (stream->repeats) radar->kernels->combine(bins, NULL, NULL, 0, map->n_columns, out);
            }
            for (int i = map->n_columns; i < map->width; i++) out.re[i] = out.im[i] = 0;
        }
    charge(radar->work, (double)(end_antenna - first_antenna) * radar->config.n_symbols * map->width);
}

/* With the same pilots in every symbol the two transforms may change places, and few cells need fewer than all symbols do. */
static void fill_cells(const radar_setup *radar, const doppler_map *map, split frame, int first_antenna, int end_antenna,
                       int first_cell, int n_cells)
{
    const int n_slots = radar->dft.n_slots;
    const split bins = split_at(map->spectrum, map->first_column);
    for (int r = first_antenna; r < end_antenna; r++) {
        transform_columns(radar, map, frame_channel(radar, frame, r), n_slots, first_cell, n_cells, map->cell_samples);
        for (int cell = 0; cell < n_cells; cell++) {
            const split out = matrix_row(map, cell);
            rbdsp_transform_forward(&radar->dft, split_at(map->cell_samples, (ptrdiff_t)cell * n_slots), (split){0},
                                    map->spectrum);
            if (radar->config.n_rx > 1) radar->kernels->multiply(bins, map->steering[r], r > first_antenna, map->n_columns, out);
            else radar->kernels->combine(bins, NULL, NULL, 0, map->n_columns, out);
            for (int i = map->n_columns; i < map->width; i++) out.re[i] = out.im[i] = 0;
        }
    }
    charge(radar->work, (double)(end_antenna - first_antenna) * n_cells * map->width);
}

static void keep_peak(doppler_map *map, const spectral_peak *peak)
{
    int at = map->n_peaks;
    if (at < MOST_MAP_PEAKS) map->n_peaks++;
    else if (peak->energy <= map->peaks[--at].energy) return;
    for (; at > 0 && map->peaks[at - 1].energy < peak->energy; at--) map->peaks[at] = map->peaks[at - 1];
    map->peaks[at] = *peak;
}

/* The strongest lobe of map->power. */
static spectral_peak strongest_lobe(const radar_setup *radar, const doppler_map *map, double doppler)
{
    rbdsp_box_sum(radar, map->power, map->reach, map->n_columns, map->lobes);
    const int at = radar->kernels->strongest(map->lobes, NULL, 0, map->n_columns);
    if (at < 0) return (spectral_peak){0};
    double moment = 0;
    for (int i = -map->reach; i <= map->reach; i++) moment += i * (double)map->power[at + i];
    const double column = map->first_column + at + moment / map->lobes[at];
    return (spectral_peak){radar->stream->repeats ? column : column / map->per_subcarrier + radar->half_bin + doppler, doppler,
                           map->lobes[at]};
}

/* Most cells hold only noise, so the median of a few, spread evenly, is its power. */
static void note_noise(const radar_setup *radar, doppler_map *map)
{
    const int skipped = radar->stream->repeats ? radar->first_subcarrier - map->first_column : 0;
    const double power = rbdsp_floor_power(radar, map->power + skipped, map->per_subcarrier * radar->config.n_subcarriers);
    int at = map->n_noise_cells++;
    for (; at > 0 && map->noise_cells[at - 1] > power; at--) map->noise_cells[at] = map->noise_cells[at - 1];
    map->noise_cells[at] = power;
}

/* A loop whose input may be its output would not be vectorised. */
static void weigh(const float *power, const float *restrict weight, int count, float *out)
{
    if (power != out) memcpy(out, power, sizeof(float) * (size_t)count);
    for (int i = 0; i < count; i++) out[i] *= weight[i];
}

/* The cells of one transform across symbols. */
typedef struct {
    int first, count;
    int noise_stride; /* the noise is measured in every so many; 0 for none */
    bool adds, ends;  /* whether earlier antennas' power is in map->sums, and whether these are the last */
} cell_run;

/* Two neighbouring cells, added with the phase of the frame's middle, are the cell between them under a cosine window. */
static void scan_cells(const radar_setup *radar, doppler_map *map, split cells, const cell_run *run)
{
    const int n_symbols = radar->config.n_symbols, length = map->columns.length;
    const double mean_cosine = phasor(n_symbols / (2.0 * length)).im / (n_symbols * phasor(0.5 / length).im);
    const double scale = 1 / sqrt(2 + 2 * mean_cosine);
    const cplx blend[2] = {{scale, 0}, c_scale(phasor((n_symbols - 1) / (2.0 * length)), scale)};
    spectral_peak last = {0};
    bool rising = true;
    for (int half = 0; half < 2 * run->count - 1; half++) {
        const split pair[2] = {split_at(cells, (ptrdiff_t)(half / 2) * map->width),
                               split_at(cells, (ptrdiff_t)(half / 2 + 1) * map->width)};
        float *const power = run->ends && !run->adds ? map->power : map->sums + (ptrdiff_t)half * map->width;
        if (half % 2) radar->kernels->combine((split){0}, pair, blend, 2, map->width, map->row);
        radar->kernels->power(half % 2 ? map->row : pair[0], run->adds, map->width, power);
        if (!run->ends) continue;
        weigh(power, map->weight, map->width, map->power);
        if (run->noise_stride && half % run->noise_stride == 0 && map->n_noise_cells < MOST_NOISE_CELLS) note_noise(radar, map);
        const spectral_peak next = strongest_lobe(radar, map, (run->first + half / 2.0) / (length * radar->symbol_period));
        if (rising && last.energy > next.energy) keep_peak(map, &last);
        rising = next.energy >= last.energy;
        last = next;
    }
    if (rising && last.energy > 0) keep_peak(map, &last);
    charge(radar->work, 4.0 * run->count * map->width);
}

/* The cells of the n-th of some equal parts of the speed limit. */
static cell_run run_of(const radar_setup *radar, const doppler_map *map, int n, int n_shifts, double *shift)
{
    const int length = map->columns.length;
    const double reach = radar->max_doppler / n_shifts, cells_per_bin = length * radar->symbol_period;
    const double half_span = smaller(reach * cells_per_bin, length / 2.0);
    *shift = (2 * n + 1 - n_shifts) * reach;
    cell_run run = {.first = (int)floor(clamp(*shift * cells_per_bin - half_span, -1e9, 1e9)), .ends = true};
    run.count = min_int((int)ceil(clamp(*shift * cells_per_bin + half_span, -1e9, 1e9)) - run.first, length) + 1;
    run.noise_stride = n == n_shifts / 2 ? 1 + 2 * run.count / MOST_NOISE_CELLS : 0;
    return run;
}

static void set_noise(const radar_setup *radar, doppler_map *map)
{
    const double per_column = (double)radar->config.n_rx / antennas_in_group(radar);
    map->noise = (noise_floor){map->noise_cells[map->n_noise_cells / 2] / (per_column * map->lit_share),
                               per_column * map->n_columns * map->lit_share * (1 + map->n_noise_cells / 4.0),
                               per_column * (2 * map->reach + 1)};
}

void rbdsp_doppler_map_fill(const radar_setup *radar, doppler_map *map, split frame)
{
    const int n_rx = radar->config.n_rx, group = antennas_in_group(radar);
    const int n_shifts = radar->stream->repeats ? 1 : (int)ceil(2 * radar->max_doppler / SHIFT_SPACING);
    if (map->pilot_version != radar->pilot_version) follow_pilots(radar, map);
    map->n_peaks = map->n_noise_cells = 0;
    for (int n = 0; n < n_shifts; n++) {
        double shift;
        cell_run run = run_of(radar, map, n, n_shifts, &shift);
        const bool has_few_cells = radar->stream->repeats && run.count <= few_cells(radar);
        map->keeps_cells = has_few_cells && group == n_rx;
        if (!radar->stream->repeats) rbdsp_despreader_tune(radar, &map->despreader, shift, (cplx){1, 0});
        for (int r = 0; r < n_rx; r += group) {
            if (has_few_cells) {
                fill_cells(radar, map, frame, r, min_int(r + group, n_rx), run.first, run.count);
            } else {
                fill_symbols(radar, map, frame, r, min_int(r + group, n_rx));
                transform_columns(radar, map, map->matrix, map->width, run.first, run.count, map->matrix);
            }
            run.adds = r > 0;
            run.ends = r + group >= n_rx;
            scan_cells(radar, map, map->matrix, &run);
        }
    }
    set_noise(radar, map);
}

/* What the transform across symbols makes of a Doppler shift's phases, which count from the frame's middle. */
static cplx cell_response(const radar_setup *radar, const doppler_map *map, double doppler, int cell)
{
    const int n_symbols = radar->config.n_symbols;
    const double turns = (double)cell / map->columns.length, offset = doppler * radar->symbol_period - turns;
    const double laps = nearest(offset), rest = offset - laps, below = phasor(rest / 2).im;
    const double size = fabs(below) > 1e-9 ? phasor(n_symbols * rest / 2).im / below : n_symbols;
    return c_scale(phasor((laps - turns) * (n_symbols - 1) / 2), size);
}

void rbdsp_doppler_map_subtract(const radar_setup *radar, doppler_map *map, const steady_echo *echoes, int count)
{
    const kernel_table *k = radar->kernels;
    const int n_rx = radar->config.n_rx;
    double shift;
    const cell_run run = run_of(radar, map, 0, 1, &shift);
    const split bins = split_at(map->spectrum, map->first_column);
    split cells = map->matrix;
    for (const steady_echo *next = echoes; next < echoes + count; next++, cells = map->cell_samples) {
        rbdsp_transform_forward(&radar->dft, next->wave, (split){0}, map->spectrum);
        if (n_rx > 1) {
            k->combine((split){0}, map->steering, next->steering, n_rx, map->width, map->row);
            k->multiply(bins, map->row, 0, map->width, bins);
        }
        for (int cell = 0; cell < run.count; cell++) {
            const cplx less = c_mul(c_scale(next->gain, -1), cell_response(radar, map, next->doppler, run.first + cell));
            const ptrdiff_t at = (ptrdiff_t)cell * map->width;
            k->combine(split_at(cells, at), &bins, &less, 1, map->width, split_at(map->cell_samples, at));
        }
        charge(radar->work, 0.6 * (run.count + n_rx) * map->width);
    }
    map->n_peaks = map->n_noise_cells = 0;
    scan_cells(radar, map, cells, &run);
    set_noise(radar, map);
}
