#include "samples.h"

#include <string.h>

#include "grid.h"

enum { CELL_ROWS = 16, ROWS_AT_ONCE = 4 };

/* More symbols than this even out a narrow beam's energy. Where it all but vanishes, the side lobes hold about this share. */
enum { MOST_UNEVEN_ROWS = 4 };
#define LEAST_PART_SHARE 0.05
/* In noise powers: what the clutter filter may leave, as fits are compared by the energy after it. */
#define FILTER_TOLERANCE 0.03
/* Beside its transform, a reference costs about this much work for each bin. */
#define BIN_WORK 10.0
/* In subcarriers: a map's Doppler shifts share one transform of each symbol if they are this near to its own, at a loss of 0.2 dB.
 */
#define SHARED_DOPPLER 0.12
/* Beyond the prefix, the interpolation's far tails are left out. If the beam passes half the sample rate, they hold up to this many
 * samples' worth of an echo's energy, spread over at least this many directions. */
#define TAIL_SAMPLES 0.1
#define TAIL_DIRECTIONS 100.0
/* A band that leaves a guard meets only this share of them. */
#define GUARDED_BAND 0.85
#define GUARDED_TAIL_SHARE 0.003

static split band_of(const observation *seen, split rows, int channel)
{
    return split_at(rows, (ptrdiff_t)channel * seen->band.stride);
}

static void shape(const observation *seen, const scatterer *echo)
{
    const samples_observation *samples = (const samples_observation *)seen;
    const kernel_table *kernels = seen->model->kernels;
    const int stride = seen->residual.stride;
    for (int row = 0; row < 2; row++) rbdsp_filter_slow_row(&samples->mix, seen, slow_row(seen, echo, row));
    fill_doppler_ramp(samples, echo->at[AT_DOPPLER] * echo->ratio, 1);
    for (int r = 0; r < seen->residual.n_channels; r++) {
        const split timed = split_at(fast_row(seen, echo, SPECTRUM_ROWS), (ptrdiff_t)r * stride);
        for (int row = 0; row < SPECTRUM_ROWS; row++) {
            kernels->multiply(band_of(seen, spectrum_row(seen, echo, row), r), samples->typical, 0, seen->band.stride,
                              samples->spectra[0]);
            to_samples(samples, samples->spectra[0], split_at(fast_row(seen, echo, row), (ptrdiff_t)r * stride));
        }
        kernels->multiply(split_at(fast_row(seen, echo, SPECTRUM), (ptrdiff_t)r * stride), samples->lever, 0, stride, timed);
        kernels->combine((split){0}, &timed, &(cplx){0, TWO_PI * echo->ratio}, 1, stride, timed);
    }
}

/* In a block, an echo is its wave at the block's middle, plus the time from there times the slope that its walk gives the wave. */
typedef struct {
    int first, end;
    double time, doppler; /* the latter at the middle of the echo's spectrum */
    phase_ramp walk;      /* up to the block's middle */
    cplx level;           /* the slope is level + j·tilt·ticks */
    float tilt;
} echo_block;

static echo_block block_at(const samples_observation *samples, const scatterer *echo, int first)
{
    const observation *seen = &samples->seen;
    const int end = min_int(first + block_rows(samples, echo->at[AT_DOPPLER]), seen->residual.n_times);
    const double time = (seen->times[first] + seen->times[end - 1]) / 2, doppler = echo->at[AT_DOPPLER];
    const double start = doppler * (1 - echo->ratio), step = doppler * doppler_squint(seen);
    return (echo_block){
        first, end, time, doppler * echo->ratio, make_ramp(start * time, step * time), {0, TWO_PI * start}, (float)(TWO_PI * step)};
}

static phase_ramp reversed(phase_ramp ramp) { return (phase_ramp){0u - ramp.start, 0u - ramp.step, -ramp.step_fraction}; }

/* With `takes_pilots`, the references are the pilots themselves, which hold their rows' sizes. */
static void subtract_spectrum(const samples_observation *samples, const scatterer *echo, split spectrum, bool takes_pilots,
                              cplx gain)
{
    const observation *seen = &samples->seen;
    const kernel_table *kernels = seen->model->kernels;
    const frequency_axis *band = &seen->band;
    const int stride = seen->residual.stride, n_waves = seen->model->response.is_physical ? 2 : 1;
    const split *spectra = samples->spectra, *waves = samples->waves;
    fill_doppler_ramp(samples, echo->at[AT_DOPPLER] * echo->ratio, 1);
    const int n_rows = block_rows(samples, echo->at[AT_DOPPLER]);
    for (int first = 0; first < seen->residual.n_times && !cancelled(seen->model->work); first += n_rows) {
        const echo_block block = block_at(samples, echo, first);
        for (int r = 0; r < seen->residual.n_channels; r++) {
            const split reference = takes_pilots ? pilots_in_row(&seen->model->pilots, first) : reference_of(samples, first);
            kernels->multiply(band_of(seen, spectrum, r), reference, 0, band->stride, spectra[0]);
            if (n_waves > 1) {
                kernels->turn(spectra[0], band->ticks, block.walk, block.level, block.tilt, 0, band->stride, spectra[1]);
                kernels->turn(spectra[0], band->ticks, block.walk, (cplx){1, 0}, 0, 0, band->stride, spectra[0]);
            }
            for (int i = 0; i < n_waves; i++) to_samples(samples, spectra[i], waves[i]);
            if (n_waves > 1) kernels->multiply(waves[1], samples->lever, 1, stride, waves[0]);
            for (int row = first; row < block.end; row++) {
                const cplx slow = c_scale(c_mul(gain, phasor(block.doppler * seen->times[row])),
                                          takes_pilots ? -1 : -seen->residual.weights[row]);
                const cplx weights[2] = {slow, c_scale(slow, seen->times[row] - block.time)};
                kernels->combine(residual_at(seen, row, r), waves, weights, n_waves, stride, residual_at(seen, row, r));
            }
        }
    }
    charge(seen->model->work, pass_work(samples, echo->at[AT_DOPPLER]));
}

/* Whether all its paths lie within the prefix, to half a sample. A notch's spectrum is not the response's. */
static bool is_circular_echo(const observation *seen, const scatterer *echo)
{
    const radar_model *model = seen->model;
    const double delay_s = round_trip_s(echo->at[AT_RANGE]) + model->response.cable_delay_s;
    return echo->slot < model->n_slots - MOST_NOTCHES && rbdsp_overrun(model, echo->at[AT_RANGE]) == 0 &&
           delay_s * model->config->spacing_hz * model->config->fft_size > -0.5;
}

/* An echo within the prefix is its symbol's own tones, without the ringing of the edges that a long reference has. Only the
 * residual needs that difference: the fit's slopes may be rough. */
static void subtract(const observation *seen, const scatterer *echo, cplx gain)
{
    const samples_observation *samples = (const samples_observation *)seen;
    const radar_model *model = seen->model;
    if (samples->dft == &model->symbol_dft || !is_circular_echo(seen, echo)) {
        subtract_spectrum(samples, echo, spectrum_row(seen, echo, SPECTRUM), false, gain);
        return;
    }
    samples_observation circular = *samples;
    circular.dft = &model->symbol_dft;
    circular.seen.band = samples->subcarriers;
    rbdsp_respond(&model->response, &samples->subcarriers, echo->at[AT_U], echo->at[AT_RANGE], echo->at[AT_RANGE],
                  samples->on_subcarriers);
    subtract_spectrum(&circular, echo, samples->on_subcarriers[SPECTRUM], true, gain);
}

/* One channel's rows against the tone, and against that times the time from the block's middle. */
static void sum_rows(const observation *seen, const echo_block *block, int channel, const split *sums)
{
    for (int first = block->first; first < block->end; first += ROWS_AT_ONCE) {
        const int count = min_int(ROWS_AT_ONCE, block->end - first);
        split values[ROWS_AT_ONCE];
        cplx weights[2][ROWS_AT_ONCE];
        for (int i = 0, row = first; i < count; i++, row++) {
            values[i] = residual_at(seen, row, channel);
            weights[0][i] = c_scale(phasor(-block->doppler * seen->times[row]), seen->residual.weights[row]);
            weights[1][i] = c_scale(weights[0][i], seen->times[row] - block->time);
        }
        for (int i = 0; i < 2; i++)
            seen->model->kernels->combine(first > block->first ? sums[i] : (split){0}, values, weights[i], count,
                                          seen->residual.stride, sums[i]);
    }
}

static void gather(const observation *seen, const scatterer *echo)
{
    const samples_observation *samples = (const samples_observation *)seen;
    const kernel_table *kernels = seen->model->kernels;
    const frequency_axis *band = &seen->band;
    const int stride = seen->residual.stride;
    const split *spectra = samples->spectra, *waves = samples->waves;
    fill_doppler_ramp(samples, echo->at[AT_DOPPLER] * echo->ratio, -1);
    const int n_rows = block_rows(samples, echo->at[AT_DOPPLER]);
    for (int first = 0; first < seen->residual.n_times && !cancelled(seen->model->work); first += n_rows) {
        const echo_block block = block_at(samples, echo, first);
        const phase_ramp back = reversed(block.walk);
        for (int r = 0; r < seen->residual.n_channels; r++) {
            sum_rows(seen, &block, r, waves);
            kernels->multiply(waves[0], samples->lever, 1, stride, waves[1]);
            for (int i = 0; i < 2; i++) to_band(samples, waves[i], reference_of(samples, first), spectra[i]);
            const split sum = band_of(seen, seen->sum, r), slope = band_of(seen, seen->slope, r);
            kernels->turn(spectra[0], band->ticks, back, (cplx){1, 0}, 0, first > 0, band->stride, sum);
            if (block.tilt != 0)
                kernels->turn(spectra[1], band->ticks, back, c_conj(block.level), -block.tilt, 1, band->stride, sum);
            kernels->combine(spectra[1], spectra, &(cplx){block.time, 0}, 1, band->stride, spectra[1]);
            kernels->turn(spectra[1], band->ticks, back, (cplx){0, -TWO_PI}, (float)(-TWO_PI * doppler_squint(seen)), first > 0,
                          band->stride, slope);
        }
    }
    charge(seen->model->work, pass_work(samples, echo->at[AT_DOPPLER]));
}

void rbdsp_receive_samples(const observation *seen, const scaled_frame *input)
{
    const samples_observation *samples = (const samples_observation *)seen;
    const radar_model *model = seen->model;
    const pilot_grid *pilots = &model->pilots;
    samples->rows->energy = NAN;
    for (int row = 0; row < pilots->n_rows; row++)
        for (int r = 0; r < seen->residual.n_channels; r++) {
            const cplx factor = samples->has_one_reference ? c_conj(pilots->row_phases[row]) : (cplx){1, 0};
            rbdsp_receive(&model->rx, input, pilots->symbol_of[row], r, 0, model->rx.row_length, 0, factor, model->rx.row);
            const split values = residual_at(seen, row, r);
            model->kernels->despread(model->rx.row, samples->ones, model->rx.row_length, values);
            /* A frame that was not finite leaves NaN in the padding. */
            for (int i = model->rx.row_length; i < seen->residual.stride; i++) values.re[i] = values.im[i] = 0;
        }
}

static double filter(const observation *seen) { return rbdsp_filter_samples(seen, FILTER_TOLERANCE); }

static double load(observation *seen, const scaled_frame *input)
{
    rbdsp_receive_samples(seen, input);
    const double whole_energy = seen->model->kernels->filter_static(&seen->residual, false);
    seen->energy = filter(seen);
    return whole_energy;
}

/* For the Doppler shifts from `least` to `most`. A map's shifts rise, so a new transform also suits those that follow. */
static void transform_rows(const samples_observation *samples, double least, double most)
{
    const observation *seen = &samples->seen;
    band_rows *rows = samples->rows;
    const int n_channels = seen->residual.n_channels;
    if (rows->energy == seen->energy && larger(most - rows->doppler, rows->doppler - least) <= SHARED_DOPPLER) return;
    rows->energy = seen->energy;
    rows->doppler = smaller(least + SHARED_DOPPLER, (least + larger(most, seen->highest[AT_DOPPLER])) / 2);
    fill_doppler_ramp(samples, rows->doppler, -1);
    for (int i = 0; i < seen->residual.n_times * n_channels && !cancelled(seen->model->work); i++)
        to_band(samples, residual_at(seen, 0, i), reference_of(samples, i / n_channels), band_of(seen, rows->values, i));
}

static void cells(const observation *seen, double first, double step, float *out)
{
    const samples_observation *samples = (const samples_observation *)seen;
    const int n_channels = seen->residual.n_channels, n_shared = (int)clamp(1 + 2 * SHARED_DOPPLER / (step + 1e-300), 1, MAX_LANES);
    const int lowest = (int)clamp(floor((seen->lowest[AT_DOPPLER] - first) / (step + 1e-300) + 0.5), 0, MAX_LANES / 2 - 1);
    for (int lane = lowest; lane < MAX_LANES; lane += n_shared) {
        const int count = min_int(n_shared, MAX_LANES - lane);
        if (first + lane * step > seen->highest[AT_DOPPLER] + step / 2) break;
        transform_rows(samples, first + lane * step, smaller(first + (lane + count - 1) * step, seen->highest[AT_DOPPLER]));
        for (int row = 0; row < seen->residual.n_times && !cancelled(seen->model->work); row += CELL_ROWS) {
            const point_grid rows = {band_of(seen, samples->rows->values, row * n_channels),
                                     min_int(CELL_ROWS, seen->residual.n_times - row), n_channels, seen->band.stride,
                                     seen->band.ticks, .weights = seen->residual.weights + row};
            rbdsp_add_cells(seen, &rows, seen->times + row, first, step, ((1u << count) - 1) << lane, lane > lowest || row, out);
        }
    }
}

static double defect(const observation *seen, const scatterer *echo, bool in_lines)
{
    (void)in_lines;
    const bool is_circular = ((const samples_observation *)seen)->dft == &seen->model->symbol_dft || is_circular_echo(seen, echo);
    const rbdsp_config *config = seen->model->config;
    const double exposure = config->n_subcarriers > GUARDED_BAND * config->fft_size ? 1 : GUARDED_TAIL_SHARE;
    return is_circular ? 0 : exposure * TAIL_SAMPLES / (TAIL_DIRECTIONS * config->fft_size);
}

/* Beyond the prefix a symbol sees the ends of two others, which may hold twice a narrow beam's usual energy, or none. */
static double part_energy(const observation *seen, const frequency_axis *part, split spectrum, double own)
{
    const samples_observation *samples = (const samples_observation *)seen;
    const kernel_table *kernels = seen->model->kernels;
    const int n_rows = samples->has_usual_row ? 1 : seen->residual.n_times;
    if (samples->dft == &seen->model->symbol_dft || n_rows > MOST_UNEVEN_ROWS) return own;
    const double step_s = 1 / (MOST_SCAN_DELAYS * seen->model->config->spacing_hz);
    double energy = 0;
    for (int row = 0; row < n_rows; row++)
        for (ptrdiff_t r = 0; r < seen->residual.n_channels; r++) {
            cplx wave[MOST_SCAN_DELAYS];
            const split reference =
                split_at(samples->has_usual_row ? samples->typical : reference_of(samples, row), part->ticks - seen->band.ticks);
            kernels->multiply(split_at(spectrum, r * part->stride), reference, 0, part->stride, samples->spectra[0]);
            kernels->scan_delays(samples->spectra[0], part->ticks, part->stride, advance_by(part, step_s / 2),
                                 advance_by(part, step_s), MOST_SCAN_DELAYS, wave);
            for (int n = 0; n < MOST_SCAN_DELAYS; n++)
                energy += c_power(wave[n]) * (n_rows > 1 ? square(seen->residual.weights[row]) : 1) / MOST_SCAN_DELAYS;
            charge(seen->model->work, 0.7 * MOST_SCAN_DELAYS * (part->stride + 30));
        }
    return larger(energy, LEAST_PART_SHARE * own);
}

static const observation_methods METHODS = {
    rbdsp_references_plan, load, shape, subtract, filter, gather, cells, defect, part_energy, NULL};

static void create_subcarriers(samples_observation *samples, arena *memory)
{
    const radar_model *model = samples->seen.model;
    const rbdsp_config *config = model->config;
    const int count = config->n_subcarriers, stride = padded(count);
    frequency_axis *axis = &samples->subcarriers;
    *axis = (frequency_axis){count, stride, ARENA_ARRAY(memory, int32_t, stride), config->spacing_hz / 2, 2, 0,
                             rbdsp_arena_split(memory, (size_t)config->n_rx * stride)};
    for (int row = 0; row < SPECTRUM_ROWS; row++)
        samples->on_subcarriers[row] = rbdsp_arena_split(memory, (size_t)config->n_rx * stride);
    if (memory->failed) return;
    for (int m = 0; m < stride; m++) axis->ticks[m] = nearest_int(2 * lowest_subcarrier(config)) + 2 * min_int(m, count - 1);
    for (ptrdiff_t r = 0; r < config->n_rx; r++)
        for (int m = 0; m < count; m++)
            split_set(axis->gains, r * stride + m, c_scale(split_get(model->rx.gains, r * count + m), sqrt(config->fft_size)));
}

static double work_of(const plain_dft *dft) { return dft->inner.cost + BIN_WORK * dft->inner.length; }

static int create_long_transforms(samples_observation *samples, int length, const rbdsp_fft_provider *ffts, arena *memory)
{
    const radar_model *model = samples->seen.model;
    const double period = round((1 + model->config->cp_fraction) * model->config->fft_size);
    int status = rbdsp_plain_dft_create(&samples->long_dft, length, model->kernels, ffts, memory, model->work);
    /* The reference's bins start at half the sample rate, which only an even length has. */
    if (status || period >= length || fmod(period, 2) != 0) return status;
    status = rbdsp_plain_dft_create(&samples->loop_dft, (int)period, model->kernels, ffts, memory, model->work);
    if (work_of(&samples->loop_dft) > work_of(&samples->long_dft)) samples->loop_dft.inner.length = 0;
    return status;
}

int rbdsp_samples_observation_create(samples_observation *samples, const radar_model *model, const rbdsp_fft_provider *ffts,
                                     arena *memory)
{
    const rbdsp_config *config = model->config;
    const int n = config->fft_size, length = rbdsp_reference_length(model);
    const size_t stride = (size_t)padded(length);
    rbdsp_observation_create(&samples->seen, &METHODS, model, length, n, ECHO_COLUMNS, memory);
    samples->references = rbdsp_arena_reserve_split(memory, config->n_symbols * stride);
    samples->rows = ARENA_ARRAY(memory, band_rows, 1);
    if (memory->failed) return RBDSP_ERROR_MEMORY;
    samples->rows->values = rbdsp_arena_reserve_split(memory, (size_t)config->n_symbols * config->n_rx * stride);
    samples->static_echo = rbdsp_arena_reserve_split(memory, (size_t)config->n_symbols * padded(n));
    samples->sizes = ARENA_ARRAY(memory, float, stride);
    samples->counting = ARENA_ARRAY(memory, int32_t, stride);
    split *const rows[] = {&samples->typical,  &samples->ones,         &samples->lever,      &samples->ramp,
                           &samples->waves[0], &samples->waves[1],     &samples->spectra[0], &samples->spectra[1],
                           &samples->segment,  &samples->inverse_power};
    for (size_t i = 0; i < sizeof rows / sizeof *rows; i++) *rows[i] = rbdsp_arena_split(memory, stride);
    if (length > n) create_subcarriers(samples, memory);
    if (memory->failed) return RBDSP_ERROR_MEMORY;
    for (int i = 0; i < n; i++) {
        samples->counting[i] = i;
        samples->ones.re[i] = 1;
        samples->lever.re[i] = (float)((i - (n - 1) / 2.0) / n);
    }
    rbdsp_static_mix_create(&samples->mix, model->config->n_symbols, memory);
    return length > n ? create_long_transforms(samples, length, ffts, memory) : RBDSP_OK;
}
