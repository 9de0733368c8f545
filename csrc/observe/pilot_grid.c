#include "pilot_grid.h"

#include <string.h>

#include "response/antennas.h"

/* A pilot with less than this share of the largest one's power is a zero that was rounded, and dividing by it would overflow. */
#define FAINTEST_POWER 1e-18
/* Sizes are rounded to so many bits, at a cost of −120 dB, so that pilots with other phases have exactly the same sizes. */
enum { SIZE_BITS = 18 };
/* The scale steps up where the largest pilot is a power of two over this, which no usual constellation is. */
#define SCALE_OFFSET 1.3
/* Times the largest pilot: the energy of an echo of anything larger would overflow. */
#define LARGEST_PRECEDING 1e6
/* Pilots that follow a pattern to this share of their energy do so but for the rounding of single precision. */
#define PATTERN_TOLERANCE 1e-11
/* Symbols may be this share of a symbol too close, as times printed with few digits are. */
#define TIME_TOLERANCE 1e-3
/* Random pilots leak alike to one over the root of the samples compared. A longer period spreads a leak nearly as well. */
#define ALIKE_SHARE 0.4
enum { LEAK_SAMPLES = 128, LONGEST_LEAK_PERIOD = 32 };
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
                         .is_contiguous = !config->symbol_times_s, .least_rows = config->reject_static ? 2 : 1};
    grid->values = rbdsp_arena_split(memory, (size_t)n * stride);
    grid->preceding = rbdsp_arena_split(memory, (size_t)most_preceding * stride);
    grid->given_preceding = ARENA_ARRAY(memory, double, 2 * (size_t)most_preceding * config->n_subcarriers);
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
        const double time = grid->symbol_times[l] =
            given ? (given[l] - given[0]) * config->spacing_hz : l * (1 + config->cp_fraction);
        if (given && !(isfinite(time) && (l == 0 || time - grid->symbol_times[l - 1] > 1 - TIME_TOLERANCE)))
            return RBDSP_ERROR_TIMES;
        if (given && time > LONGEST_FRAME) return RBDSP_ERROR_MEMORY;
    }
    const int status = rbdsp_pilot_grid_store(grid, config->pilots);
    if (status) return status;
    if (!rbdsp_are_finite(config->preceding, 2 * (size_t)config->n_preceding * (size_t)config->n_subcarriers))
        return RBDSP_ERROR_PILOTS;
    rbdsp_pilot_grid_precede(grid, config->preceding, config->n_preceding);
    return RBDSP_OK;
}

bool rbdsp_are_finite(const double *values, size_t count)
{
    for (size_t i = 0; values && i < count; i++)
        if (!isfinite(values[i])) return false;
    return true;
}

/* They are kept as given, so that they come out the same whatever scales the pilots have had since. */
static void scale_preceding(pilot_grid *grid)
{
    for (int l = 0; l < grid->n_preceding; l++)
        for (int m = 0; m < grid->n_subcarriers; m++) {
            const cplx pilot = c_scale(pilot_at(grid->given_preceding, (size_t)l * grid->n_subcarriers + m), 1 / grid->scale);
            split_set(grid->preceding, (ptrdiff_t)l * grid->stride + m,
                      (cplx){clamp(pilot.re, -LARGEST_PRECEDING, LARGEST_PRECEDING),
                             clamp(pilot.im, -LARGEST_PRECEDING, LARGEST_PRECEDING)});
        }
}

void rbdsp_pilot_grid_precede(pilot_grid *grid, const double *preceding, int n_preceding)
{
    const int count = preceding ? min_int(n_preceding, grid->most_preceding) : 0;
    const size_t row = 2 * (size_t)grid->n_subcarriers;
    if (count) memcpy(grid->given_preceding, preceding + (size_t)(n_preceding - count) * row, (size_t)count * row * sizeof(double));
    grid->size_version += grid->loops != !preceding;
    grid->loops = !preceding;
    grid->n_preceding = count;
    scale_preceding(grid);
    grid->version++;
}

static bool is_lit(cplx pilot, double scale) { return c_power(pilot) >= FAINTEST_POWER * square(scale); }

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
            if (!is_lit(pilot, grid->scale)) pilot = (cplx){0, 0};
            else if (has_image && image < width) pilot = c_add(pilot, c_conj_mul(pilot_at(pilots, image), grid->image));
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
    double total = 0, size_error = 0, repeat_error = 0, alike_share = 0;
    for (int row = 0; row < grid->n_rows; row++) {
        const split pilots = pilots_in_row(grid, row);
        const double total_before = total, error_before = repeat_error;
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
        if (repeat_error - error_before < (total - total_before) / 2) alike_share += square(grid->row_sizes[row]);
    }
    grid->n_kinds = 1 / alike_share;
    grid->is_separable = size_error < PATTERN_TOLERANCE * total;
    grid->repeats = grid->is_separable && repeat_error < PATTERN_TOLERANCE * total;
}

/* What leaks from one subcarrier into another goes with the product of their pilots. Whether those products, for subcarriers
 * `shift` apart, are much the same in one row as they are `lag` further up in another. */
static bool leaks_alike(const pilot_grid *grid, int row, int other_row, int shift, int lag)
{
    const split own = pilots_in_row(grid, row), other = split_at(pilots_in_row(grid, other_row), lag);
    cplx sum = {0, 0};
    double total = 0;
    const int room = grid->n_subcarriers - shift - lag, count = min_int(room, LEAK_SAMPLES * grid->comb);
    for (int m = (room - count) / 2; m < (room + count) / 2; m++) {
        const cplx product = c_conj_mul(split_get(own, m), split_get(own, m + shift));
        sum = c_add(sum, c_conj_mul(product, c_conj_mul(split_get(other, m), split_get(other, m + shift))));
        total += c_power(product);
    }
    return c_power(sum) > square(ALIKE_SHARE * total);
}

bool rbdsp_is_like_chirp(const pilot_grid *grid, int most_shift)
{
    for (int shift = 1; shift <= most_shift; shift++)
        if (leaks_alike(grid, grid->strongest_row, grid->strongest_row, shift, 1)) return true;
    return false;
}

static void find_leaks(pilot_grid *grid)
{
    const int row = grid->strongest_row, comb = grid->comb;
    grid->leak_period = INFINITY;
    for (int lag = 1; isinf(grid->leak_period) && lag <= min_int(LONGEST_LEAK_PERIOD, grid->n_subcarriers / (4 * comb)); lag++)
        if (leaks_alike(grid, row, row, comb, lag * comb)) grid->leak_period = lag;
    grid->n_leak_kinds = leaks_alike(grid, row, (row + 1) % grid->n_rows, comb, 0) ? 1 : grid->n_kinds;
}

static double rounded(double size)
{
    int exponent;
    const double fraction = frexp(size, &exponent);
    return ldexp(nearest(fraction * (1 << SIZE_BITS)), exponent - SIZE_BITS);
}

static void round_sizes(pilot_grid *grid)
{
    double total = 0;
    for (int row = 0; row < grid->n_rows; row++) total += square(grid->row_sizes[row] = rounded(grid->row_sizes[row]));
    for (int row = 0; row < grid->n_rows; row++) grid->row_sizes[row] /= sqrt(total);
    for (int m = 0; m < grid->n_subcarriers; m++) grid->column_sizes[m] = rounded(grid->column_sizes[m]);
}

/* Returns whether it differs from the value before. */
static bool note_size(double *before, double now)
{
    const bool differs = now != *before;
    *before = now;
    return differs;
}

/* A power of two near the largest pilot's size, whatever its phase. Returns a status. */
static int find_scale(const pilot_grid *grid, const double *pilots, double *scale)
{
    const size_t width = (size_t)grid->n_subcarriers;
    double largest_power = 0;
    int n_rows = 0, most_lit = 0;
    if (rbdsp_pilot_scale(pilots, grid->n_symbols, grid->n_subcarriers, false) == 0) return RBDSP_ERROR_PILOTS;
    for (size_t i = 0; i < grid->n_symbols * width; i++) largest_power = larger(largest_power, c_power(pilot_at(pilots, i)));
    *scale = ldexp(1, ilogb(SCALE_OFFSET * sqrt(largest_power)));
    for (int l = 0; l < grid->n_symbols && (most_lit < 2 || n_rows < grid->least_rows); l++) {
        int n_lit = 0;
        for (size_t m = 0; m < width; m++) n_lit += is_lit(pilot_at(pilots, l * width + m), *scale);
        n_rows += n_lit > 0;
        most_lit = max_int(most_lit, n_lit);
    }
    return most_lit < 2 ? RBDSP_ERROR_PILOTS : n_rows < grid->least_rows ? RBDSP_ERROR_STATIC : RBDSP_OK;
}

int rbdsp_pilot_grid_store(pilot_grid *grid, const double *pilots)
{
    double scale;
    const int status = find_scale(grid, pilots, &scale);
    if (status) return status;
    const pilot_grid before = *grid;
    grid->scale = scale;
    if (scale != before.scale) scale_preceding(grid);
    copy_values(grid, pilots);
    measure_sizes(grid);
    find_patterns(grid);
    find_leaks(grid);
    round_sizes(grid);
    bool differs = !grid->is_separable || !before.is_separable || grid->repeats != before.repeats ||
                   grid->is_constant != before.is_constant || has_bursts(grid) != has_bursts(&before);
    for (int l = 0, row = 0; l < grid->n_symbols; l++)
        differs |= note_size(grid->sizes_before + l, row < grid->n_rows && grid->symbol_of[row] == l ? grid->row_sizes[row++] : 0);
    for (int m = 0; m < grid->n_subcarriers; m++)
        differs |= note_size(grid->sizes_before + grid->n_symbols + m, grid->column_sizes[m]);
    grid->size_version += differs;
    grid->version++;
    return RBDSP_OK;
}
