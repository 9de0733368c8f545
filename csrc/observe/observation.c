/* What every kind of observation does alike. */
#include "observation.h"

#include <string.h>

/* Float arithmetic leaves errors that act like noise of this share of the frame's energy. */
#define ROUNDING_SHARE 1e-14
/* Between these energies, no sum over a frame overflows or goes subnormal. */
#define LEAST_ENERGY 1e-10
#define MOST_ENERGY 1e20
/* As a share of a tone's size. That is as good as floats are. */
#define MIRROR_ERROR 1e-7
/* In turns: a map's tones are good to this, over the band, before it takes the band in parts. */
#define MAP_WALK_TURNS 0.06

void rbdsp_observation_create(observation *seen, const observation_methods *methods, const radar_model *model, int most_points,
                              int row_length, int n_fast_rows, arena *memory)
{
    const int n_channels = model->config->n_rx, n_times = model->config->n_symbols, stride = padded(most_points);
    const size_t frame = (size_t)n_times * n_channels * padded(row_length);
    *seen = (observation){methods, model, .cell_noise = 1, .n_fast_rows = n_fast_rows,
                          .fast_length = n_channels * padded(row_length)};
    seen->band = (frequency_axis){.stride = stride, .ticks = ARENA_ARRAY(memory, int32_t, stride)};
    seen->band.gains = rbdsp_arena_split(memory, (size_t)n_channels * stride);
    seen->residual = (point_grid){rbdsp_arena_reserve_split(memory, frame), n_times, n_channels, padded(row_length),
                                  seen->band.ticks, .weights = ARENA_ARRAY(memory, float, padded(n_times))};
    for (int i = 0; i < 2; i++) seen->saved[i] = rbdsp_arena_reserve_split(memory, frame);
    seen->residual.times = seen->times = ARENA_ARRAY(memory, double, padded(n_times));
    seen->phases = ARENA_ARRAY(memory, phase_ramp, n_times);
    seen->slots = rbdsp_arena_reserve(memory, model->n_slots, slot_floats(seen) * sizeof(float));
    seen->slot_states = ARENA_ARRAY(memory, slot_state, model->n_slots);
    seen->pairs = ARENA_ARRAY(memory, remembered_pair, REMEMBERED_SLOTS * REMEMBERED_SLOTS);
    seen->sum = rbdsp_arena_split(memory, spectrum_length(seen));
    seen->slope = rbdsp_arena_split(memory, spectrum_length(seen));
}

static bool is_mirrored(const observation *seen, const double *weights, int count)
{
    double most_error = 0;
    for (int p = 0, opposite = count - 1; p < opposite; p++, opposite--)
        most_error = larger(most_error, TWO_PI * seen->model->most_doppler * fabs(seen->times[p] + seen->times[opposite]) +
                                            fabs(weights[p] / weights[opposite] - 1));
    return count % 2 == 0 && most_error < MIRROR_ERROR;
}

void rbdsp_observe_times(observation *seen, const double *times, const double *weights, int count, double most_doppler)
{
    double middle = 0, variance = seen->methods->shape ? 1. / 12 : 0;
    for (int p = 0; p < count; p++) middle += square(weights[p]) * times[p];
    for (int p = 0; p < padded(count); p++) {
        seen->times[p] = p < count ? times[p] - middle : 0;
        ((float *)seen->residual.weights)[p] = p < count ? (float)weights[p] : 0;
        variance += p < count ? square(weights[p] * seen->times[p]) : 0;
    }
    const rbdsp_config *config = seen->model->config;
    seen->residual.n_times = count;
    seen->residual.is_mirrored = is_mirrored(seen, weights, count);
    seen->middle_time = middle + (takes_samples(seen->model) ? (config->fft_size - 1) / (2.0 * config->fft_size) : 0);
    seen->time_spread = sqrt(variance);
    seen->lowest[AT_U] = seen->model->response.least_u;
    seen->highest[AT_U] = seen->model->response.most_u;
    seen->lowest[AT_DOPPLER] = -(seen->highest[AT_DOPPLER] = most_doppler);
}

void rbdsp_observe_all_ranges(observation *seen, bool repeats)
{
    const rbdsp_config *config = seen->model->config;
    seen->range_period_m = repeats ? comb_period_m(seen->model) : 0;
    seen->lowest[AT_RANGE] = -cell_m(config);
    seen->highest[AT_RANGE] = (repeats ? seen->range_period_m : symbol_m(config)) + cell_m(config);
}

void rbdsp_observation_follow(observation *seen)
{
    const pilot_grid *pilots = &seen->model->pilots;
    const bool resizes = seen->size_version != pilots->size_version;
    if (seen->version != pilots->version) seen->methods->plan(seen, resizes);
    seen->version = pilots->version;
    seen->size_version = pilots->size_version;
}

int rbdsp_observe(observation *seen, const rbdsp_frame *frame)
{
    /* Looking for the largest sample first would cost a pass over memory, which few frames need. */
    scaled_frame input = {frame, 1, false};
    seen->most_noise_power = INFINITY;
    seen->clutter_defect = 0;
    double whole_energy = seen->methods->load(seen, &input);
    if (!(whole_energy > LEAST_ENERGY && whole_energy < MOST_ENERGY)) {
        const double largest = rbdsp_largest_part(&seen->model->rx, frame);
        if (!isfinite(largest)) return RBDSP_ERROR_NOT_FINITE;
        if (largest == 0) return 0;
        input.scale = ldexp(1, -clamp_int(ilogb(largest), -120, 120));
        whole_energy = seen->methods->load(seen, &input);
        if (!isfinite(whole_energy)) return RBDSP_ERROR_NOT_FINITE;
    }
    seen->scale = input.scale;
    seen->n_notches = 0;
    seen->notched_freedom = 0;
    seen->least_noise_power = ROUNDING_SHARE * whole_energy;
    for (int slot = 0; slot < seen->model->n_slots; slot++) seen->slot_states[slot].at[AT_U] = NAN;
    for (int i = 0; i < REMEMBERED_SLOTS * REMEMBERED_SLOTS; i++) seen->pairs[i].at[0][AT_U] = NAN;
    return whole_energy > 0;
}

static bool is_same_place(const double *a, const double *b) { return a[0] == b[0] && a[1] == b[1] && a[2] == b[2]; }

static remembered_pair *pair_of(const observation *seen, const scatterer *a, const scatterer *b)
{
    return &seen->pairs[a->slot % REMEMBERED_SLOTS * REMEMBERED_SLOTS + b->slot % REMEMBERED_SLOTS];
}

/* NULL unless it holds the products of a with b. */
static const remembered_pair *recall(const observation *seen, const scatterer *a, const scatterer *b)
{
    const remembered_pair *pair = pair_of(seen, a, b);
    return is_same_place(pair->at[0], a->at) && is_same_place(pair->at[1], b->at) ? pair : NULL;
}

static void remember(const observation *seen, const scatterer *a, const scatterer *b, cplx products[ECHO_COLUMNS][ECHO_COLUMNS])
{
    remembered_pair *pair = pair_of(seen, a, b);
    memcpy(pair->at[0], a->at, sizeof a->at);
    memcpy(pair->at[1], b->at, sizeof b->at);
    memcpy(pair->products, products, sizeof pair->products);
}

static void fast_products(const observation *seen, const scatterer *a, const scatterer *b, cplx fast[4][4])
{
    split rows[2][ECHO_COLUMNS];
    for (int row = 0; row < seen->n_fast_rows; row++) {
        rows[0][row] = fast_row(seen, a, row);
        rows[1][row] = fast_row(seen, b, row);
    }
    seen->model->kernels->cross_products(rows[0], rows[a != b], seen->n_fast_rows, seen->fast_length, fast[0]);
    charge(seen->model->work, 0.5 * square(seen->n_fast_rows) * seen->fast_length);
}

static void times_slow_products(const observation *seen, const scatterer *a, const scatterer *b, cplx fast[4][4],
                                cplx out[ECHO_COLUMNS][ECHO_COLUMNS])
{
    const split rows[2][2] = {{slow_row(seen, a, 0), slow_row(seen, a, 1)}, {slow_row(seen, b, 0), slow_row(seen, b, 1)}};
    cplx slow[4][4];
    seen->model->kernels->cross_products(rows[0], rows[1], 2, seen->residual.n_times, slow[0]);
    charge(seen->model->work, 4.0 * seen->residual.n_times + 300);
    enum { LAST = ECHO_COLUMNS - 1 };
    for (int i = 0; i < ECHO_COLUMNS; i++)
        for (int j = 0; j < ECHO_COLUMNS; j++) out[i][j] = c_mul(slow[i == LAST][j == LAST], fast[i % LAST][j % LAST]);
    if (seen->n_fast_rows < ECHO_COLUMNS) return;
    for (int i = 0; i < ECHO_COLUMNS; i++) {
        out[i][LAST] = c_add(out[i][LAST], c_mul(slow[i == LAST][0], fast[i % LAST][LAST]));
        out[LAST][i] = c_add(out[LAST][i], c_mul(slow[0][i == LAST], fast[LAST][i % LAST]));
    }
    out[LAST][LAST] = c_add(out[LAST][LAST], c_mul(slow[0][0], fast[LAST][LAST]));
}

void rbdsp_echo_products(const observation *seen, const scatterer *a, const scatterer *b, cplx out[ECHO_COLUMNS][ECHO_COLUMNS])
{
    const remembered_pair *pair;
    if ((pair = recall(seen, a, b))) {
        memcpy(out, pair->products, sizeof pair->products);
    } else if ((pair = recall(seen, b, a))) {
        for (int i = 0; i < ECHO_COLUMNS; i++)
            for (int j = 0; j < ECHO_COLUMNS; j++) out[i][j] = c_conj(pair->products[j][i]);
    } else {
        cplx fast[4][4];
        fast_products(seen, a, b, fast);
        times_slow_products(seen, a, b, fast, out);
        remember(seen, a, b, out);
    }
}

void rbdsp_shape(const observation *seen, scatterer *echo)
{
    slot_state *slot = &seen->slot_states[echo->slot];
    if (is_same_place(slot->at, echo->at)) return;
    memcpy(slot->at, echo->at, sizeof echo->at);
    slot->matched_energy = NAN;
    const array_response *response = &seen->model->response;
    const split rows[SPECTRUM_ROWS] = {spectrum_row(seen, echo, 0), spectrum_row(seen, echo, 1), spectrum_row(seen, echo, 2)};
    rbdsp_respond(response, &seen->band, echo->at[AT_U], echo->at[AT_RANGE], echo->at[AT_RANGE], rows);

    /* The slope by range is −j4π·f/c times the spectrum, but for a near wave's change of curvature. */
    cplx fast[4][4], sums[ECHO_COLUMNS][ECHO_COLUMNS];
    seen->model->kernels->cross_products(rows, rows, SPECTRUM_ROWS, spectrum_length(seen), fast[0]);
    charge(seen->model->work, 3.0 * spectrum_length(seen));
    const double ticks =
        -fast[0][SPECTRUM_BY_RANGE].im / (fast[0][0].re + 1e-300) / (TWO_PI * round_trip_s(1) * seen->band.tick_hz);
    echo->ratio = 1 + doppler_squint(seen) * clamp(ticks, seen->band.ticks[0], seen->band.ticks[seen->band.count - 1]);
    const grid_tone tone = tone_of(seen, echo);
    seen->model->kernels->tone_rows(&seen->residual, &tone, loses_its_mean(seen, tone.doppler),
                                    (split[2]){slow_row(seen, echo, 0), slow_row(seen, echo, 1)});
    if (seen->methods->shape) {
        seen->methods->shape(seen, echo);
        fast_products(seen, echo, echo, fast);
    }

    times_slow_products(seen, echo, echo, fast, sums);
    remember(seen, echo, echo, sums);
    echo->whole_energy = fast[0][0].re + 1e-30;
    echo->energy = larger(sums[0][0].re, 1e-9 * echo->whole_energy);
    for (int i = 0; i < COORDINATES; i++) {
        echo->parallel[i] = c_scale(sums[0][1 + i], 1 / echo->energy);
        echo->sharpness[i] = larger(sums[1 + i][1 + i].re / echo->energy - c_power(echo->parallel[i]), 0);
    }
}

void rbdsp_column_products(const observation *seen, const scatterer *a, const scatterer *b, cplx out[ECHO_COLUMNS])
{
    const remembered_pair *pair = recall(seen, a, b), *reverse = recall(seen, b, a);
    if (pair || reverse) {
        for (int i = 0; i < ECHO_COLUMNS; i++) out[i] = pair ? pair->products[i][0] : c_conj(reverse->products[0][i]);
        return;
    }
    const split slow_rows[2] = {slow_row(seen, a, 0), slow_row(seen, a, 1)};
    split fast_rows[ECHO_COLUMNS];
    cplx slow[2];
    for (int row = 0; row < seen->n_fast_rows; row++) fast_rows[row] = fast_row(seen, a, row);
    seen->model->kernels->correlate(slow_rows, 2, slow_row(seen, b, 0), seen->residual.n_times, slow);
    seen->model->kernels->correlate(fast_rows, seen->n_fast_rows, fast_row(seen, b, 0), seen->fast_length, out);
    charge(seen->model->work, 2.0 * seen->fast_length + 100);
    const cplx within = seen->n_fast_rows == ECHO_COLUMNS ? c_mul(slow[0], out[1 + AT_DOPPLER]) : (cplx){0, 0};
    out[1 + AT_DOPPLER] = c_add(within, c_mul(slow[1], out[0]));
    for (int i = 0; i <= AT_DOPPLER; i++) out[i] = c_mul(slow[0], out[i]);
}

/* Exchanging re and im conjugates, but for a factor j that then cancels. */
void rbdsp_conj_product(const observation *seen, const frequency_axis *band, split a, split b, split out)
{
    for (ptrdiff_t at = 0; at < seen->residual.n_channels * band->stride; at += band->stride)
        seen->model->kernels->multiply(split_swapped(split_at(b, at)), split_at(a, at), at > 0, band->stride, split_swapped(out));
}

void rbdsp_match(const observation *seen, const scatterer *echo, cplx out[ECHO_COLUMNS])
{
    const kernel_table *kernels = seen->model->kernels;
    const split rows[SPECTRUM_ROWS] = {spectrum_row(seen, echo, 0), spectrum_row(seen, echo, 1), spectrum_row(seen, echo, 2)};
    rbdsp_gather(seen, echo);
    kernels->correlate(rows, SPECTRUM_ROWS, seen->sum, spectrum_length(seen), out);
    kernels->correlate(rows, 1, seen->slope, spectrum_length(seen), &out[1 + AT_DOPPLER]);
    slot_state *slot = &seen->slot_states[echo->slot];
    memcpy(slot->matches, out, sizeof slot->matches);
    slot->matched_energy = seen->energy;
}

void rbdsp_recall_match(const observation *seen, const scatterer *echo, cplx out[ECHO_COLUMNS])
{
    const slot_state *slot = &seen->slot_states[echo->slot];
    if (slot->matched_energy == seen->energy) memcpy(out, slot->matches, sizeof slot->matches);
    else rbdsp_match(seen, echo, out);
}

void rbdsp_add_cells(const observation *seen, const point_grid *rows, const double *times, double first, double step,
                     unsigned lanes, bool add, float *cells)
{
    const frequency_axis *band = &seen->band;
    const double fastest = larger(fabs(first), fabs(first + (MAX_LANES - 1) * step));
    const double latest = larger(-seen->times[0], seen->times[seen->residual.n_times - 1]);
    const double walk_turns = fastest * latest * doppler_squint(seen) * (band->ticks[band->count - 1] - band->ticks[0]) / 2;
    const int n_parts = (int)clamp(ceil(walk_turns / MAP_WALK_TURNS), 1, band->stride / 4),
              part = 4 * ((band->stride / 4 + n_parts - 1) / n_parts);
    for (int from = 0; from < band->stride; from += part) {
        const int count = min_int(part, band->stride - from);
        const double ratio = 1 + doppler_squint(seen) * (band->ticks[from] + band->ticks[from + count - 1]) / 2;
        for (int p = 0; p < rows->n_times; p++) seen->phases[p] = make_ramp(first * ratio * times[p], step * ratio * times[p]);
        seen->model->kernels->doppler_cells(rows, seen->phases, lanes, from, count, add, cells);
    }
    charge(seen->model->work, 0.5 * MAX_LANES * rows->n_times * spectrum_length(seen));
}

void rbdsp_copy_residual(const observation *seen, split from, split to)
{
    const size_t count = (size_t)seen->residual.n_times * (size_t)seen->residual.n_channels * (size_t)seen->residual.stride;
    memcpy(to.re, from.re, count * sizeof(float));
    memcpy(to.im, from.im, count * sizeof(float));
    charge(seen->model->work, 0.5 * (double)count);
}
