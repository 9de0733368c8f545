/* What each symbol of the full samples is an echo of. */
#include <string.h>

#include "grid.h"
#include "samples.h"

/* In samples: this far on either side of a path, its interpolation has all but died away. */
enum { INTERPOLATION_REACH = 32 };
/* Projecting out two or three rows over time leaves too little of fewer symbols. */
enum { LEAST_MIXED_ROWS = 4 };

/* Outside the band, a symbol's edges leave about this share of the band's amplitude. */
#define EDGE_SIZE 0.03
/* One row stands for all, if they follow the symbols before them alike but for this share. */
#define MOST_UNUSUAL_SHARE 0.5
/* What a walk that is taken as linear, and floats, may get wrong of an echo. */
#define ERROR_SHARE 1e-8
/* In radians: a walk that turns the band's edges by this over half a block is linear to −80 dB. */
#define LINEAR_WALK_RAD 0.02

/* The common delay that makes every delay line's positive, and that the waveform undoes. */
static double line_offset_s(const array_response *response)
{
    return larger(-response->tx.shortest_delay_s, 0) + larger(-response->rx.shortest_delay_s, 0);
}

/* In samples: the earliest and the latest that an echo arrives, with its interpolation. */
static void echo_span(const radar_model *model, double *lead, double *lag)
{
    const double rate_hz = model->config->fft_size * model->config->spacing_hz;
    double least_s, most_s;
    rbdsp_response_delays(&model->response, &least_s, &most_s);
    *lead = ceil(larger(-least_s - line_offset_s(&model->response), 0) * rate_hz) + INTERPOLATION_REACH;
    *lag = ceil(larger(most_s + line_offset_s(&model->response), 0) * rate_hz) + model->config->fft_size + INTERPOLATION_REACH;
}

static bool may_overrun(const radar_model *model)
{
    double lead, lag;
    echo_span(model, &lead, &lag);
    return model->response.is_physical && !model->config->symbol_times_s &&
           lag - INTERPOLATION_REACH > model->config->cp_fraction * model->config->fft_size + 1;
}

int rbdsp_symbols_in_reach(const radar_model *model)
{
    double lead, lag;
    echo_span(model, &lead, &lag);
    return may_overrun(model) ? (int)smaller(2 * (lead + lag) / model->config->fft_size + 2, 1 << 12) : 0;
}

int rbdsp_reference_length(const radar_model *model)
{
    double lead, lag;
    echo_span(model, &lead, &lag);
    if (!may_overrun(model)) return model->config->fft_size;
    const double least = smaller(model->config->fft_size + lead + lag, 1 << 27);
    for (int unit = MAX_LANES;; unit *= 2)
        for (int factor = 4; factor <= 6; factor++)
            if (factor * unit >= least) return factor * unit;
}

static const split *symbol_pilots(const pilot_grid *pilots, int64_t symbol, split *row)
{
    if (pilots->loops) symbol = (symbol % pilots->n_symbols + pilots->n_symbols) % pilots->n_symbols;
    if (symbol >= pilots->n_symbols || symbol < -pilots->n_preceding) return NULL;
    *row = symbol < 0 ? split_at(pilots->preceding, (symbol + pilots->n_preceding) * pilots->stride)
                      : split_at(pilots->values, symbol * pilots->stride);
    return row;
}

/* The converter's samples around a symbol, with those before it wrapped to the end. Every symbol is `stand_in`, unless that is
 * NULL. */
static void fill_segment(const samples_observation *samples, int symbol, const split *stand_in)
{
    const radar_model *model = samples->seen.model;
    const rbdsp_config *config = model->config;
    const int64_t n = config->fft_size, length = samples->dft->inner.length, prefix = llround(config->cp_fraction * (double)n);
    const double lowest = lowest_subcarrier(config), offset = line_offset_s(&model->response) * config->spacing_hz;
    const int64_t end = n + samples->lead, period = n + prefix;
    const split cycle = samples->waves[0], advanced = samples->spectra[0];
    fill_ramp(samples, 1, lowest * offset, lowest);
    for (int64_t at = end - length; at < end;) {
        const int64_t step = (at + prefix - (at + prefix < 0 ? period - 1 : 0)) / period, stop = step * period + n;
        split row;
        const split *sent = stand_in ? stand_in : symbol_pilots(&model->pilots, symbol + step, &row);
        if (sent) {
            model->kernels->turn(*sent, samples->counting, make_ramp(0, offset), (cplx){1, 0}, 0, 0, model->pilots.stride,
                                 advanced);
            rbdsp_plain_dft_inverse(&model->symbol_dft, advanced, config->n_subcarriers, samples->ramp, (int)n, cycle);
        }
        for (; at < end && at < stop; at++) {
            const int64_t local = at - step * period, laps = (n - 1 - local) / n;
            const double sign = laps % 2 && fmod(lowest, 1) != 0 ? -1 : 1;
            /* Every other sample's sign puts the lowest frequency at bin 0. */
            split_set(samples->segment, (at + length) % length,
                      sent ? c_scale(split_get(cycle, local + laps * n), at % 2 ? -sign : sign) : (cplx){0, 0});
        }
    }
}

static void plan_band(samples_observation *samples)
{
    observation *seen = &samples->seen;
    const radar_model *model = seen->model;
    const rbdsp_config *config = model->config;
    const bool is_circular = !may_overrun(model) || rbdsp_overrun(model, symbol_m(model->config)) == 0;
    frequency_axis *band = &seen->band;
    const bool loops_one_symbol = model->pilots.is_constant && model->pilots.loops;
    const bool is_periodic = loops_one_symbol && samples->loop_dft.inner.length;
    samples->dft = is_circular ? &model->symbol_dft : is_periodic ? &samples->loop_dft : &samples->long_dft;
    const int length = samples->dft->inner.length, count = is_circular ? config->n_subcarriers : length;
    const double lowest = lowest_subcarrier(config), bins_per_subcarrier = (double)length / config->fft_size;
    *band = (frequency_axis){count, padded(count), band->ticks, config->spacing_hz / bins_per_subcarrier / 2, 2, 0, band->gains};
    double largest = 0;
    for (int m = 0; m < config->n_subcarriers; m++) largest = larger(largest, model->pilots.column_sizes[m]);
    for (int j = 0; j < band->stride; j++) {
        band->ticks[j] = (is_circular ? nearest_int(2 * lowest) : -length) + 2 * min_int(j, count - 1);
        const double place = band->ticks[j] / (2 * bins_per_subcarrier) - lowest,
                     inside = clamp(place, 0, config->n_subcarriers - 1);
        const int m = min_int((int)inside, config->n_subcarriers - 2);
        const double *sizes = model->pilots.column_sizes + m, share = inside - m;
        const double size = fabs(place - inside) > 0.5 ? 0 : sqrt((1 - share) * square(sizes[0]) + share * square(sizes[1]));
        samples->sizes[j] =
            j >= count ? 0 : (float)(is_circular ? size : larger(size, EDGE_SIZE * largest) / sqrt(bins_per_subcarrier));
        for (int r = 0; r < config->n_rx; r++) {
            const split response = split_at(model->rx.gains, (ptrdiff_t)r * config->n_subcarriers + m);
            const cplx gain = c_add(c_scale(split_get(response, 0), 1 - share), c_scale(split_get(response, 1), share));
            split_set(band->gains, (ptrdiff_t)r * band->stride + j, c_scale(gain, samples->sizes[j] * sqrt(config->fft_size)));
        }
    }
    rbdsp_observe_all_ranges(seen, is_circular || (config->cp_fraction == 0 && loops_one_symbol));
}

static void plan_sizes(samples_observation *samples)
{
    observation *seen = &samples->seen;
    const radar_model *model = seen->model;
    const rbdsp_config *config = model->config;
    const pilot_grid *pilots = &model->pilots;
    const double lowest = lowest_subcarrier(config);
    double lead, lag;
    echo_span(model, &lead, &lag);
    samples->lead = (int)smaller(lead, 1 << 26);
    rbdsp_observe_times(seen, pilots->times, pilots->row_sizes, pilots->n_rows, model->most_doppler);
    plan_band(samples);
    samples->has_one_reference =
        samples->dft == &model->symbol_dft ? pilots->repeats : pilots->is_constant && (pilots->loops || pilots->n_rows == 1);
    samples->removes_dc = (!has_half_bins(model) && pilots->comb == 1 && pilots->column_sizes[(int)-lowest] == 0) ||
                          rbdsp_has_moving_dc(model);

    double longest_step = 1;
    for (int row = 1; row < pilots->n_rows; row++) longest_step = larger(longest_step, pilots->times[row] - pilots->times[row - 1]);
    const double walk_rad =
        PI * longest_step * doppler_squint(seen) * config->n_subcarriers * config->spacing_hz / seen->band.tick_hz / 2;
    samples->linear_span = samples->has_one_reference ? LINEAR_WALK_RAD / (walk_rad + 1e-100) : 0;
    seen->error_share = ERROR_SHARE;
    seen->echo_work = pass_work(samples, model->most_doppler / 2);
}

/* Of a row, or of pilots that stand in for all rows together; `out` may be those. */
static void fill_reference(const samples_observation *samples, int row, const split *stand_in, split out)
{
    const observation *seen = &samples->seen;
    const radar_model *model = seen->model;
    const frequency_axis *band = &seen->band;
    split spectrum = stand_in ? *stand_in : pilots_in_row(&model->pilots, row);
    if (samples->dft != &model->symbol_dft) {
        fill_segment(samples, model->pilots.symbol_of[row], stand_in);
        rbdsp_plain_dft_forward(samples->dft, samples->segment, (split){0}, band->count, band->count, out);
        model->kernels->turn(out, band->ticks, advance_by(band, -line_offset_s(&model->response)), (cplx){1.0 / band->count, 0}, 0,
                             0, band->stride, out);
        spectrum = out;
    }
    for (int j = 0; j < band->stride; j++) {
        const double size = samples->sizes[j] * (stand_in ? 1 : model->pilots.row_sizes[row]);
        split_set(out, j, size > 0 ? c_scale(split_get(spectrum, j), 1 / size) : (cplx){0, 0});
    }
}

/* Where no one symbol lights what the frame does, a symbol with the whole frame's sizes and any rough phases has an echo's energy.
 * So it does beyond the prefix, where the halves of two different symbols may hold twice a narrow beam's usual energy, or none. */
static void fill_typical(samples_observation *samples)
{
    const pilot_grid *pilots = &samples->seen.model->pilots;
    const bool rows_are_alike = samples->dft == &samples->seen.model->symbol_dft || pilots->is_constant || pilots->n_rows == 1;
    const bool most_are_alike = pilots->repeats && rbdsp_moving_mix_share(pilots) < MOST_UNUSUAL_SHARE;
    samples->has_usual_row = (pilots->is_separable && rows_are_alike) || most_are_alike;
    if (samples->has_usual_row) {
        const split usual = reference_of(samples, rows_are_alike ? pilots->strongest_row : rbdsp_usual_row(pilots));
        for (int j = 0; j < samples->seen.band.stride; j++) split_set(samples->typical, j, split_get(usual, j));
        return;
    }
    for (uint32_t m = 0; m < (uint32_t)pilots->stride; m++)
        split_set(samples->typical, m, c_scale(phasor((uint32_t)(m * m * m * 2654435761u) * 0x1p-32), pilots->column_sizes[m]));
    fill_reference(samples, 0, &samples->typical, samples->typical);
}

static void plan_clutter_filter(samples_observation *samples)
{
    observation *seen = &samples->seen;
    const radar_model *model = seen->model;
    const pilot_grid *pilots = &model->pilots;
    const double n = model->config->fft_size;
    double lead, lag, n_static = 0;
    echo_span(model, &lead, &lag);
    samples->mix.count = samples->mix.n_whole = 0;
    if (model->config->reject_static && samples->has_one_reference) {
        n_static = n;
    } else if (model->config->reject_static && pilots->repeats && pilots->n_rows >= LEAST_MIXED_ROWS) {
        rbdsp_static_mix_plan(&samples->mix, seen, samples->lead, (int)smaller(lag, 1 << 26));
        for (int i = 0; i < samples->mix.count; i++) n_static += smaller(samples->mix.parts[i].count, n);
    } else if (model->config->reject_static) {
        float *inverse = samples->inverse_power.re;
        memset(inverse, 0, sizeof(float) * (size_t)seen->band.stride);
        for (int row = 0; row < pilots->n_rows; row++)
            for (int j = 0; j < seen->band.count; j++)
                inverse[j] += (float)(square(pilots->row_sizes[row]) * c_power(split_get(reference_of(samples, row), j)));
        for (int j = 0; j < seen->band.count; j++) inverse[j] = inverse[j] > 1e-6f ? 1 / inverse[j] : 0;
        n_static = seen->band.count;
    }
    seen->freedom = model->rx.n_live * (pilots->n_rows * (n - samples->removes_dc) - n_static);
}

/* A burst that falls in the prefix is sent twice. */
static void note_bursts(samples_observation *samples)
{
    observation *seen = &samples->seen;
    const radar_model *model = seen->model;
    const bool may_recur = samples->dft != &model->symbol_dft && model->pilots.repeats && has_bursts(&model->pilots);
    double power = 0, total = 1e-300;
    for (int j = 0; may_recur && j < seen->band.count; j++) {
        power += square(samples->sizes[j]) * c_power(split_get(samples->typical, j));
        total += square(samples->sizes[j]);
    }
    seen->cell_noise = may_recur ? power / total : 1;
    seen->twin_range_m = may_recur ? model->config->cp_fraction * symbol_m(model->config) : 0;
}

void rbdsp_references_plan(observation *seen, bool resizes)
{
    samples_observation *samples = (samples_observation *)seen;
    const pilot_grid *pilots = &seen->model->pilots;
    if (resizes) plan_sizes(samples);
    for (int row = 0; row < pilots->n_rows; row++)
        if (!samples->has_one_reference || row == pilots->strongest_row)
            fill_reference(samples, row, NULL, reference_of(samples, row));
    plan_clutter_filter(samples);
    fill_typical(samples);
    note_bursts(samples);
}
