#include "pilot_grid.h"

#include <string.h>

#include "response/antennas.h"

/* Pilots that follow a pattern to this share of their energy do so but for the rounding of single precision. */
#define PATTERN_TOLERANCE 1e-11
/* Symbols may be this share of a symbol too close, as times printed with few digits are. */
#define TIME_TOLERANCE 1e-3
/* In symbols: beyond this, a double no longer holds the phase of a Doppler shift. */
#define LONGEST_FRAME 1e9

static cplx pilot_at(const double *pilots, size_t i) { return pilots ? (cplx){pilots[2 * i], pilots[2 * i + 1]} : (cplx){1, 0}; }

double rbdsp_pilot_scale(const double *pilots, int n_symbols, int n_subcarriers, bool in_each)
{
    double largest = 0;
    int most_lit = 0, fewest_lit = n_subcarriers;
    for (int symbol = 0; symbol < n_symbols; symbol++) {
        int lit = 0;
        for (int m = 0; m < n_subcarriers; m++) {
            const cplx pilot = pilot_at(pilots, (size_t)symbol * n_subcarriers + m);
            if (!isfinite(pilot.re) || !isfinite(pilot.im)) return 0;
            largest = larger(largest, larger(fabs(pilot.re), fabs(pilot.im)));
            lit += pilot.re != 0 || pilot.im != 0;
        }
        most_lit = max_int(most_lit, lit);
        fewest_lit = min_int(fewest_lit, lit);
    }
    return (in_each ? fewest_lit : most_lit) >= 2 && largest > 1e-100 && largest < 1e100 ? largest : 0;
}

int rbdsp_pilot_grid_create(pilot_grid *grid, const rbdsp_config *config, cplx image, int most_preceding, arena *memory)
{
    const int n = config->n_symbols, stride = padded(config->n_subcarriers);
    *grid = (pilot_grid){.n_symbols = n, .n_subcarriers = config->n_subcarriers, .stride = stride, .image = image,
                         .mirror = nearest_int(-2 * lowest_subcarrier(config)), .most_preceding = most_preceding,
                         .is_contiguous = !config->symbol_times_s};
    grid->values = rbdsp_arena_split(memory, (size_t)n * stride);
    grid->preceding = rbdsp_arena_split(memory, (size_t)most_preceding * stride);
    grid->symbol_of = ARENA_ARRAY(memory, int, n);
    grid->symbol_times = ARENA_ARRAY(memory, double, n);
    grid->times = ARENA_ARRAY(memory, double, n);
    grid->row_sizes = ARENA_ARRAY(memory, double, n);
    grid->row_phases = ARENA_ARRAY(memory, cplx, n);
    grid->column_sizes = ARENA_ARRAY(memory, double, stride);
    grid->sizes_before = ARENA_ARRAY(memory, double, n + stride);
    if (memory->failed) return RBDSP_ERROR_MEMORY;
    const double *given = config->symbol_times_s;
    for (int l = 0; l < n; l++) {
        const double time = grid->symbol_times[l] = given ? (given[l] - given[0]) * config->spacing_hz : l * (1 + config->cp_fraction);
        if (given && !(time < LONGEST_FRAME && (l == 0 || time - grid->symbol_times[l - 1] > 1 - TIME_TOLERANCE))) return RBDSP_ERROR_TIMES;
    }
    const int status = rbdsp_pilot_grid_store(grid, config->pilots);
    if (status || !rbdsp_are_finite(config->preceding, 2 * (size_t)config->n_preceding * (size_t)config->n_subcarriers)) return RBDSP_ERROR_PILOTS;
    rbdsp_pilot_grid_precede(grid, config->preceding, config->n_preceding);
    return RBDSP_OK;
}

bool rbdsp_are_finite(const double *values, size_t count)
{
    for (size_t i = 0; values && i < count; i++)
        if (!isfinite(values[i])) return false;
    return true;
}

void rbdsp_pilot_grid_precede(pilot_grid *grid, const double *preceding, int n_preceding)
{
    const int count = preceding ? min_int(n_preceding, grid->most_preceding) : 0, width = grid->n_subcarriers;
    for (int l = 0; l < count; l++)
        for (int m = 0; m < width; m++) {
            const cplx pilot = c_scale(pilot_at(preceding, (size_t)(n_preceding - count + l) * width + m), 1 / grid->scale);
            split_set(grid->preceding, l * grid->stride + m, (cplx){clamp(pilot.re, -1e15, 1e15), clamp(pilot.im, -1e15, 1e15)});
        }
    grid->size_version += grid->loops != !preceding;
    grid->loops = !preceding;
    grid->n_preceding = count;
    grid->version++;
}

/* Where the pilots change, the image changes with them and is as harmless as noise. */
static void copy_values(pilot_grid *grid, const double *pilots)
{
    const int width = grid->n_subcarriers;
    grid->is_constant = true;
    for (int l = 1; pilots && l < grid->n_symbols && grid->is_constant; l++)
        for (size_t i = 0; i < 2 * (size_t)width; i++) grid->is_constant &= pilots[i] == pilots[2 * (size_t)l * width + i];
    const bool has_image = grid->is_constant && c_power(grid->image) > 0;
    for (int l = 0; l < grid->n_symbols; l++)
        for (int m = 0, image = grid->mirror; m < width; m++, image--) {
            cplx pilot = pilot_at(pilots, (size_t)l * width + m);
            if (has_image && image < width && c_power(pilot) > 0) pilot = c_add(pilot, c_conj_mul(pilot_at(pilots, image), grid->image));
            split_set(grid->values, (ptrdiff_t)l * grid->stride + m, c_scale(pilot, 1 / grid->scale));
        }
}

static void measure_sizes(pilot_grid *grid)
{
    double total = 0;
    memset(grid->column_sizes, 0, sizeof(double) * (size_t)grid->stride);
    grid->n_rows = grid->strongest_row = 0;
    for (int l = 0; l < grid->n_symbols; l++) {
        const int row = grid->n_rows;
        double energy = 0;
        for (int m = 0; m < grid->n_subcarriers; m++) {
            const double power = c_power(split_get(grid->values, (ptrdiff_t)l * grid->stride + m));
            energy += power;
            grid->column_sizes[m] += power;
        }
        if (energy == 0) continue;
        grid->symbol_of[row] = l;
        grid->times[row] = grid->symbol_times[l];
        grid->row_sizes[row] = energy;
        if (energy > grid->row_sizes[grid->strongest_row]) grid->strongest_row = row;
        total += energy;
        grid->n_rows++;
    }
    for (int row = 0; row < grid->n_rows; row++) grid->row_sizes[row] = sqrt(grid->row_sizes[row] / total);
    grid->comb = 0;
    for (int m = 0, first_lit = -1; m < grid->n_subcarriers; m++) {
        if ((grid->column_sizes[m] = sqrt(grid->column_sizes[m])) == 0) continue;
        if (first_lit < 0) first_lit = m;
        for (int distance = m - first_lit; distance;) {
            const int rest = grid->comb % distance;
            grid->comb = distance;
            distance = rest;
        }
    }
    grid->comb = max_int(grid->comb, 1);
}

static void find_patterns(pilot_grid *grid)
{
    const split strongest = pilots_in_row(grid, grid->strongest_row);
    double total = 0, size_error = 0, repeat_error = 0;
    for (int row = 0; row < grid->n_rows; row++) {
        const split pilots = pilots_in_row(grid, row);
        cplx overlap = {0, 0};
        for (int m = 0; m < grid->n_subcarriers; m++) {
            const double power = c_power(split_get(pilots, m));
            total += power;
            size_error += square(sqrt(power) - grid->row_sizes[row] * grid->column_sizes[m]);
            overlap = c_add(overlap, c_conj_mul(split_get(strongest, m), split_get(pilots, m)));
        }
        grid->row_phases[row] = phasor(c_turns(overlap));
        const cplx factor = c_scale(grid->row_phases[row], grid->row_sizes[row] / grid->row_sizes[grid->strongest_row]);
        for (int m = 0; m < grid->n_subcarriers; m++)
            repeat_error += c_power(c_sub(split_get(pilots, m), c_mul(factor, split_get(strongest, m))));
    }
    grid->is_separable = size_error < PATTERN_TOLERANCE * total;
    grid->repeats = grid->is_separable && repeat_error < PATTERN_TOLERANCE * total;
}

/* Returns whether it differs from the value before, by more than rounding. */
static bool note_size(double *before, double now)
{
    if (square(now - *before) <= PATTERN_TOLERANCE * square(now)) return false;
    *before = now;
    return true;
}

int rbdsp_pilot_grid_store(pilot_grid *grid, const double *pilots)
{
    const double scale = rbdsp_pilot_scale(pilots, grid->n_symbols, grid->n_subcarriers, false);
    if (scale == 0) return RBDSP_ERROR_PILOTS;
    const pilot_grid before = *grid;
    /* The largest part depends on the phases, so the scale stays while it is near enough. */
    if (!(scale < 2 * grid->scale && grid->scale < 2 * scale)) grid->scale = scale;
    for (int i = 0; i < grid->n_preceding * grid->stride; i++)
        split_set(grid->preceding, i, c_scale(split_get(grid->preceding, i), smaller(before.scale / grid->scale, 1e15)));
    copy_values(grid, pilots);
    measure_sizes(grid);
    find_patterns(grid);
    bool differs = !grid->is_separable || !before.is_separable || grid->repeats != before.repeats || grid->is_constant != before.is_constant;
    for (int l = 0, row = 0; l < grid->n_symbols; l++)
        differs |= note_size(grid->sizes_before + l, row < grid->n_rows && grid->symbol_of[row] == l ? grid->row_sizes[row++] : 0);
    for (int m = 0; m < grid->n_subcarriers; m++) differs |= note_size(grid->sizes_before + grid->n_symbols + m, grid->column_sizes[m]);
    grid->size_version += differs;
    grid->version++;
    return RBDSP_OK;
}
