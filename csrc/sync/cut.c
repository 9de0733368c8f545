#include "cut.h"

#include <string.h>

/* Symbols' sharp edges reach up to half the sample rate, where interpolation converges slowly. This margin leaves
 * errors about 55 dB under the leakage, most of them outside the band. */
enum { LONGEST_MARGIN = 512 };

/* A sinc of SHIFT_TAPS under a window this steep shifts this share of the sample rate to −70 dB. */
#define WINDOW_STEEPNESS 6.8
#define FILTERED_BAND 0.85

static int filtered_length(const sample_buffer *s) { return (s->fft_size + SHIFT_RUN - 1) / SHIFT_RUN * SHIFT_RUN; }

int rbdsp_shifter_create(shifter *shift, sample_buffer *s)
{
    shift->margin = min_int(s->symbol_length, LONGEST_MARGIN);
    if (s->n_subcarriers <= FILTERED_BAND * s->fft_size && shift->margin >= SHIFT_TAPS) {
        shift->padded = ARENA_ARRAY(&s->memory, float, 2 * (filtered_length(s) + SHIFT_TAPS));
        shift->filtered = ARENA_ARRAY(&s->memory, float, 2 * filtered_length(s));
        return s->memory.failed ? RBDSP_ERROR_MEMORY : RBDSP_OK;
    }
    shift->fade = ARENA_ARRAY(&s->memory, float, shift->margin);
    if (s->memory.failed) return RBDSP_ERROR_MEMORY;
    for (int i = 0; i < shift->margin; i++)
        shift->fade[i] = (float)(1 - phasor(smaller((i + 0.5) / shift->margin, 0.5)).re) / 2;
    return rbdsp_centred_create(&shift->dft, rbdsp_fast_length(s->frame_length + 2 * shift->margin), s->kernels, &s->ffts,
                            &s->memory);
}

static float *symbol_of(const sample_buffer *s, float *frame, int symbol, int channel)
{
    return frame + 2 * ((ptrdiff_t)symbol * s->n_rx + channel) * s->fft_size;
}

void rbdsp_cut_frame(const sample_buffer *s, int64_t start, float *frame)
{
    for (int l = 0; l < s->n_symbols; l++)
        for (int r = 0; r < s->n_rx; r++) {
            float *out = symbol_of(s, frame, l, r);
            rbdsp_buffer_read(s, start + s->symbol_start[l] + s->n_prefix, r, s->fft_size, (split){out, out + 1}, 2);
        }
}

/* Past the ends of the buffer, the sample a period away stands in: it is the same but for what moves. */
static cplx margin_sample(const sample_buffer *s, int64_t position, int channel)
{
    const int n_periods = (position < s->begin) - (position >= s->end);
    position += n_periods * s->period;
    if (!buffer_holds(s, position, 1)) return (cplx){0, 0};
    return c_mul(finite_sample(s, position, channel), phasor(-n_periods * s->timing.period_turns));
}

static void fill_taps(double fraction, float *taps)
{
    for (int k = 0; k < SHIFT_TAPS; k++) {
        const double x = k - (SHIFT_TAPS / 2 - 1) - fraction;
        const double window = exp(WINDOW_STEEPNESS * (sqrt(larger(1 - square(2 * x / SHIFT_TAPS), 0)) - 1));
        taps[k] = (float)(fabs(x) < 1e-9 ? 1 : window * sin(PI * x) / (PI * x));
    }
}

static void filter_channel(const shifter *shift, const sample_buffer *s, int64_t start, int channel, double delay, cplx turn,
                           float *frame)
{
    const int whole = (int)floor(delay), count = s->fft_size + SHIFT_TAPS - 1;
    float taps[SHIFT_TAPS];
    fill_taps(delay - whole, taps);
    for (int l = 0; l < s->n_symbols; l++) {
        const int first = s->symbol_start[l] + s->n_prefix + whole - (SHIFT_TAPS / 2 - 1);
        const int inside = clamp_int(-first, 0, count), end = clamp_int(s->frame_length - first, inside, count);
        for (int i = inside ? 0 : end; i < count; i = i + 1 == inside ? end : i + 1) {
            const cplx sample = c_mul(margin_sample(s, start + first + i, channel), turn);
            shift->padded[2 * i] = (float)sample.re, shift->padded[2 * i + 1] = (float)sample.im;
        }
        if (inside < end) rbdsp_buffer_load(s, start + first + inside, channel, end - inside, turn, shift->padded + 2 * inside);
        s->kernels->filter_samples(shift->padded, taps, filtered_length(s), shift->filtered);
        memcpy(symbol_of(s, frame, l, channel), shift->filtered, 2 * sizeof(float) * (size_t)s->fft_size);
    }
}

static void shift_by_transform(const shifter *shift, const sample_buffer *s, int64_t start, const double *delays,
                               const double *phase_turns, float *frame)
{
    const centred_dft *dft = &shift->dft;
    const split samples = split_at(dft->at, dft->lowest + shift->margin);
    for (int r = 0; r < s->n_rx; r++) {
        rbdsp_centred_clear(dft);
        for (int i = 0; i < shift->margin; i++) {
            const int before = i - shift->margin, after = s->frame_length - 1 - before;
            split_set(samples, before, c_scale(margin_sample(s, start + before, r), shift->fade[i]));
            split_set(samples, after, c_scale(margin_sample(s, start + after, r), shift->fade[i]));
        }
        rbdsp_buffer_read(s, start, r, s->frame_length, samples, 1);
        rbdsp_centred_forward(dft);
        const cplx step = phasor(delays[r] / dft->length);
        cplx turn = c_scale(phasor(delays[r] * dft->lowest / dft->length - phase_turns[r]), 1.0 / dft->length);
        for (int k = dft->lowest; k < dft->lowest + dft->length; k++, turn = c_mul(turn, step))
            split_set(dft->at, k, c_mul(split_get(dft->at, k), turn));
        rbdsp_centred_inverse(dft);
        for (int l = 0; l < s->n_symbols; l++) {
            const split symbol = split_at(samples, s->symbol_start[l] + s->n_prefix);
            float *out = symbol_of(s, frame, l, r);
            for (ptrdiff_t n = 0; n < s->fft_size; n++) out[2 * n] = symbol.re[n], out[2 * n + 1] = symbol.im[n];
        }
    }
}

void rbdsp_cut_shifted_frame(const shifter *shift, const sample_buffer *s, int64_t start, const double *delays,
                             const double *phase_turns, float *frame)
{
    if (shift->padded) {
        for (int r = 0; r < s->n_rx; r++) filter_channel(shift, s, start, r, delays[r], phasor(-phase_turns[r]), frame);
    } else {
        shift_by_transform(shift, s, start, delays, phase_turns, frame);
    }
}
