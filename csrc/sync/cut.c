#include "cut.h"

/* Symbols' sharp edges reach up to half the sample rate, where interpolation converges slowly. This margin leaves
 * errors about 55 dB under the leakage, most of them outside the band. */
enum { LONGEST_MARGIN = 512 };

int rbdsp_shifter_create(shifter *shift, sample_buffer *s)
{
    shift->margin = min_int(s->symbol_length, LONGEST_MARGIN);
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

void rbdsp_cut_shifted_frame(const shifter *shift, const sample_buffer *s, int64_t start, const double *delays,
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
