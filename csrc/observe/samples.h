/* An observation of every sample, which holds for any speed, any prefix and a single symbol.
 *
 * Where the prefix covers every path, a symbol's echo is circular and its reference spectrum is its pilots. Otherwise the echo is a
 * window on a longer circular one, and the reference is the spectrum of the converter's samples around the symbol. One
 * symbol in a loop repeats with its prefix, so one such period is enough. */
#ifndef RBDSP_SAMPLES_OBSERVATION_H
#define RBDSP_SAMPLES_OBSERVATION_H

#include "static_mix.h"

/* The residual on the band, as the map last needed it. */
typedef struct {
    split values;           /* (n_times, n_channels, band.stride) */
    double doppler, energy; /* the turn within a symbol that was undone; and the residual's, which any change to it alters */
} band_rows;

typedef struct {
    observation seen;      /* first, so that its methods can find the rest */
    plain_dft long_dft;    /* unless the prefix covers every path */
    plain_dft loop_dft;    /* beside that, over a symbol and its prefix; of length 0 if it would not be quicker */
    const plain_dft *dft;  /* one of those, or the symbol's */
    frequency_axis subcarriers; /* beside a long transform, for the echoes that the prefix does cover */
    int lead;              /* samples after a symbol that its reference holds */
    bool has_one_reference, removes_dc;
    bool has_usual_row; /* which `typical` then is */
    static_mix mix;
    double linear_span;    /* rows times Doppler shift, over which a user's walk in range is linear; 0 without one reference */
    split references;      /* (n_rows or 1, band.stride) over their row's and their frequency's weights */
    split typical;         /* (band.stride) stands for them all in the fast rows */
    float *sizes;          /* (band.stride) those weights of the frequencies */
    int32_t *counting;     /* (residual.stride) 0, 1, 2, ... */
    split ones, lever;     /* the same length: 1 and the time from the symbol's middle, or 0 in the padding */
    split inverse_power;   /* (band.stride) of the references together, as real numbers */
    band_rows *rows;
    split ramp, waves[2], spectra[2], segment, static_echo, on_subcarriers[SPECTRUM_ROWS]; /* scratch */
} samples_observation;

/* How many symbols before a frame can reach it. */
int rbdsp_symbols_in_reach(const radar_model *model);
/* The length of a reference spectrum. */
int rbdsp_reference_length(const radar_model *model);

/* Returns a status. */
int rbdsp_samples_observation_create(samples_observation *samples, const radar_model *model, const rbdsp_fft_provider *ffts,
                                     arena *memory);

/* references.c: the observation's own plan. */
void rbdsp_references_plan(observation *seen, bool resizes);
/* Its own load, but for the filter. */
void rbdsp_receive_samples(const observation *seen, const scaled_frame *input);
/* samples_filter.c: its own filter. It stops once a step would take less than `tolerance` noise powers. */
double rbdsp_filter_samples(const observation *seen, double tolerance);

static inline split reference_of(const samples_observation *samples, int row)
{
    return split_at(samples->references, samples->has_one_reference ? 0 : (ptrdiff_t)row * samples->seen.band.stride);
}

static inline int block_rows(const samples_observation *samples, double doppler)
{
    return (int)clamp(samples->linear_span / (fabs(doppler) + 1e-100), 1, samples->seen.residual.n_times);
}

/* What it counts for to take an echo out, or to sum the residual against it. */
static inline double pass_work(const samples_observation *samples, double doppler)
{
    const observation *seen = &samples->seen;
    return seen->residual.n_times * (2.0 * seen->fast_length + 8.0 * spectrum_length(seen) / block_rows(samples, doppler));
}

/* Fills `ramp` with size·exp(j2π·(start + rate·time)), the time being in symbols from a symbol's first sample. */
static inline void fill_ramp(const samples_observation *samples, double size, double start, double rate)
{
    const observation *seen = &samples->seen;
    seen->model->kernels->turn(samples->ones, samples->counting, make_ramp(start, rate / seen->model->config->fft_size),
                               (cplx){size, 0}, 0, 0, seen->residual.stride, samples->ramp);
}

static inline split residual_at(const observation *seen, int row, int channel)
{
    return split_at(seen->residual.values, ((ptrdiff_t)row * seen->residual.n_channels + channel) * seen->residual.stride);
}

/* The turn within a symbol, by a Doppler shift and by the band's lowest frequency; `sign` is −1 to undo it. */
static inline void fill_doppler_ramp(const samples_observation *samples, double doppler, double sign)
{
    const observation *seen = &samples->seen;
    const rbdsp_config *config = seen->model->config;
    const double lowest = seen->band.ticks[0] * seen->band.tick_hz / config->spacing_hz, n = config->fft_size;
    fill_ramp(samples, 1 / sqrt(n), -sign * doppler * (n - 1) / (2 * n), sign * (lowest + doppler));
}

static inline void to_samples(const samples_observation *samples, split spectrum, split out)
{
    const observation *seen = &samples->seen;
    const int n = seen->model->config->fft_size;
    rbdsp_plain_dft_inverse(samples->dft, spectrum, seen->band.count, samples->ramp, n, out);
    for (int i = n; i < seen->residual.stride; i++) out.re[i] = out.im[i] = 0;
}

/* Times the conjugate of a reference. Exchanging re and im conjugates, but for a factor j that then cancels. */
static inline void to_band(const samples_observation *samples, split row, split reference, split out)
{
    const observation *seen = &samples->seen;
    const int count = seen->band.count;
    rbdsp_plain_dft_forward(samples->dft, row, samples->ramp, seen->model->config->fft_size, count, out);
    seen->model->kernels->multiply(split_swapped(out), reference, 0, count, split_swapped(out));
    for (int j = count; j < seen->band.stride; j++) out.re[j] = out.im[j] = 0;
}

#endif
