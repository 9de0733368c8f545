#include "impulse.h"

#include <string.h>

/* Blackman's window over the band. Its side lobes fall fast, so that a wall does not hide the leakage before it. */
static const double TAPER[] = {0.42, 0.5, 0.08};

/* Added to the waveform's power before dividing by it. The largest is nearly a matched filter, which is best in
 * noise; the smallest leaves almost no range side lobes. The one that gives the lowest floor is taken. */
static const double LOADINGS[] = {1, 1e-2, 1e-5};

/* A peak over the floor that noise does not reach in the longest period. */
#define LEAST_CONTRAST 30.0
/* Paths may fill most of a symbol, so the floor comes from a low quantile: this one, which noise has at this share of
 * its mean. */
#define FLOOR_QUANTILE 0.15
#define QUANTILE_OVER_MEAN 0.35
/* Below this share of the peak, floats hold only rounding errors. */
#define LEAST_FLOOR 1e-12
#define SMOOTHING_CELLS 1.5 /* to each side */

/* Ghosts mislead the search across gaps of up to two frames and a little. */
enum { GHOST_FRAMES = 3 };

enum { BISECTIONS = 10, MEDIAN_POINTS = 256, MEDIAN_STEPS = 16 };

static double sinc(double x) { return fabs(x) < 1e-9 ? 1 : sin(PI * x) / (PI * x); }

double rbdsp_path_pulse(double cells)
{
    double sum = TAPER[0] * sinc(cells);
    for (int i = 1; i < 3; i++) sum += TAPER[i] / 2 * (sinc(cells - i) + sinc(cells + i));
    return sum / TAPER[0];
}

/* The samples after which a frame's symbols repeat; at most the frame's. */
static int pilot_cycle(const sample_stream *s)
{
    for (int n = 1;; n++) {
        const size_t shift = (size_t)n * s->n_subcarriers;
        const size_t bytes = sizeof(float) * (size_t)(s->n_symbols - n) * s->n_subcarriers;
        if (s->n_symbols % n == 0 && !memcmp(s->pilots.re, s->pilots.re + shift, bytes) &&
            !memcmp(s->pilots.im, s->pilots.im + shift, bytes))
            return n * s->symbol_length;
    }
}

/* One cycle of what the converter sends, into the DFT. */
static void modulate(const deconvolver *d, const sample_stream *s)
{
    const centred_dft *symbol = &s->symbol_dft;
    const split samples = split_at(d->dft.at, d->dft.lowest);
    for (int l = 0; l < min_int(s->n_symbols, d->cycle / s->symbol_length); l++) {
        rbdsp_centred_clear(symbol);
        for (int m = 0; m < s->n_subcarriers; m++)
            split_set(symbol->at, s->first_bin + m,
                      c_mul(split_get(s->pilots, (ptrdiff_t)l * s->n_subcarriers + m), s->pilot_turn[m]));
        rbdsp_centred_inverse(symbol);
        for (int n = 0; n < s->symbol_length; n++) {
            const int time = n - s->n_prefix + symbol->lowest;
            split_set(samples, l * s->symbol_length + n,
                      c_mul(split_get(symbol->at, dft_index(symbol, time)), phasor(s->half_bin * time / s->fft_size)));
        }
    }
}

int rbdsp_deconvolver_create(deconvolver *d, sample_stream *s)
{
    const int repeat = pilot_cycle(s), gap = s->period - s->frame_length;
    d->cycle = gap ? s->period : repeat;
    d->has_ghosts = repeat < s->frame_length && gap % repeat && gap < GHOST_FRAMES * s->frame_length;
    const int status = rbdsp_centred_create(&d->dft, d->cycle, s->kernels, &s->ffts, &s->memory);
    if (status) return status;
    impulse_response *found = &d->found;
    *found = (impulse_response){.length = 3 * s->symbol_length, .peak = 2 * s->symbol_length};
    found->taps = rbdsp_arena_split(&s->memory, (size_t)s->n_watched * found->length);
    found->repeated = rbdsp_arena_split(&s->memory, (size_t)s->n_watched * found->length);
    found->untapered = rbdsp_arena_split(&s->memory, (size_t)s->n_watched * found->length);
    found->spectrum = ARENA_ARRAY(&s->memory, double, s->n_subcarriers);
    found->power = ARENA_ARRAY(&s->memory, float, found->length);
    d->waveform = rbdsp_arena_split(&s->memory, d->cycle);
    d->taper = ARENA_ARRAY(&s->memory, float, d->cycle);
    d->profile = ARENA_ARRAY(&s->memory, float, d->cycle);
    if (s->memory.failed) return RBDSP_ERROR_MEMORY;

    const int lowest = d->dft.lowest, end = lowest + d->cycle;
    d->waveform = split_at(d->waveform, -lowest);
    d->taper -= lowest;
    modulate(d, s);
    rbdsp_centred_forward(&d->dft);
    double energy = 0;
    for (int k = lowest; k < end; k++) energy += c_power(split_get(d->dft.at, k));
    const double scale = 1 / sqrt(energy * s->cell / d->cycle);
    for (int k = lowest; k < end; k++) {
        split_set(d->waveform, k, c_scale(split_get(d->dft.at, k), scale));
        const double x = wrapped((double)k / d->cycle - s->band_centre) * s->cell;
        if (fabs(x) < 0.5) d->taper[k] = (float)(TAPER[0] + TAPER[1] * phasor(x).re + TAPER[2] * phasor(2 * x).re);
    }
    /* A receiver's DC offset lies here, and pilots may leave the subcarrier out; see remove_offset(). */
    d->taper[0] = 0;
    return RBDSP_OK;
}

/* Without its DC bin the response is off by a constant. That is its geometric median, since many taps hold no path. */
static void remove_offset(const centred_dft *dft)
{
    const int stride = max_int(1, dft->length / MEDIAN_POINTS), end = dft->lowest + dft->length;
    cplx median = {0, 0};
    for (int step = 0; step < MEDIAN_STEPS; step++) {
        cplx sum = {0, 0};
        double total = 0;
        for (int k = dft->lowest; k < end; k += stride) {
            const cplx tap = split_get(dft->at, k);
            const double weight = 1 / sqrt(c_power(c_sub(tap, median)) + 1e-100);
            sum = c_add(sum, c_scale(tap, weight));
            total += weight;
        }
        median = c_scale(sum, 1 / total);
    }
    for (int k = dft->lowest; k < end; k++) split_set(dft->at, k, c_sub(split_get(dft->at, k), median));
}

/* The samples of a period that are held. */
static void held_part(const sample_stream *s, int64_t position, int64_t *first, int64_t *end)
{
    *first = position > s->begin ? position : s->begin;
    *end = position + s->period < s->end ? position + s->period : s->end;
}

/* What brings a period's samples near 1, so that their powers fit in floats. */
static double scale_of(const sample_stream *s, int64_t position)
{
    int64_t first, end;
    held_part(s, position, &first, &end);
    double energy = 0;
    for (int64_t t = first; t < end; t++)
        for (int r = 0; r < s->n_watched; r++) energy += c_power(finite_sample(stream_at(s, t, r)));
    return energy > 0 ? 1 / sqrt(energy) : 0;
}

/* Leaves one channel's response in the DFT, by lag from `position`. */
static void divide(const deconvolver *d, const sample_stream *s, int64_t position, int channel, double loading,
                   double scale, bool is_tapered)
{
    const centred_dft *dft = &d->dft;
    const int end_bin = dft->lowest + d->cycle;
    int64_t first, end;
    held_part(s, position, &first, &end);
    rbdsp_centred_clear(dft);
    int at = dft_index(dft, first - position + dft->lowest);
    for (int64_t t = first; t < end; t++, at = at + 1 < end_bin ? at + 1 : dft->lowest)
        split_set(dft->at, at, c_add(split_get(dft->at, at), c_scale(finite_sample(stream_at(s, t, channel)), scale)));
    rbdsp_centred_forward(dft);
    for (int k = dft->lowest; k < end_bin; k++) {
        const cplx sent = split_get(d->waveform, k);
        const double weight = is_tapered ? d->taper[k] : d->taper[k] > 0;
        split_set(dft->at, k, c_scale(c_conj_mul(sent, split_get(dft->at, k)), weight / (c_power(sent) + loading)));
    }
    rbdsp_centred_inverse(dft);
    remove_offset(dft);
}

static double low_quantile(const float *values, int count, double largest)
{
    double low = LEAST_FLOOR * largest, high = largest;
    for (int step = 0; step < BISECTIONS; step++) {
        const double middle = sqrt(low * high);
        int n_below = 0;
        for (int i = 0; i < count; i++) n_below += values[i] < middle;
        if (n_below < FLOOR_QUANTILE * count) low = middle;
        else high = middle;
    }
    return high;
}

/* Fills the power and the floor for one loading. Returns the peak over the floor. */
static double survey(deconvolver *d, const sample_stream *s, int64_t position, double loading, double scale)
{
    const centred_dft *dft = &d->dft;
    impulse_response *found = &d->found;
    memset(d->profile, 0, sizeof(float) * (size_t)d->cycle);
    float *profile = d->profile - dft->lowest;
    for (int r = 0; r < s->n_watched; r++) {
        divide(d, s, position, r, loading, scale, true);
        for (int k = dft->lowest; k < dft->lowest + d->cycle; k++) profile[k] += (float)c_power(split_get(dft->at, k));
    }
    int strongest = 0;
    for (int k = dft->lowest; k < dft->lowest + d->cycle; k++)
        if (profile[k] > profile[strongest]) strongest = k;
    if (!(profile[strongest] > 0)) return 0;

    d->loading = loading;
    d->first_lag = strongest - found->peak;
    const int reach = nearest_int(SMOOTHING_CELLS * s->cell), stride = max_int(1, (int)s->cell);
    for (int i = 0; i < found->length; i++) {
        double sum = 0;
        int count = 0;
        for (int j = -reach; j <= reach; j += stride, count++) sum += profile[dft_index(dft, d->first_lag + i + j)];
        found->power[i] = (float)(sum / count);
    }
    found->floor = low_quantile(found->power, found->length, profile[strongest]) / QUANTILE_OVER_MEAN;
    return found->power[found->peak] / found->floor;
}

static void keep_taps(const deconvolver *d, const sample_stream *s, int64_t position, double scale, bool is_tapered,
                      split taps)
{
    for (int r = 0; r < s->n_watched; r++) {
        divide(d, s, position, r, d->loading, scale, is_tapered);
        for (int i = 0; i < d->found.length; i++)
            split_set(taps, (ptrdiff_t)r * d->found.length + i,
                      c_mul(split_get(d->dft.at, dft_index(&d->dft, d->first_lag + i)), phasor(-s->band_centre * i)));
    }
}

bool rbdsp_deconvolve(deconvolver *d, const sample_stream *s, int64_t position)
{
    const double scale = scale_of(s, position);
    double best = 0, best_loading = 0;
    for (size_t i = 0; i < sizeof LOADINGS / sizeof *LOADINGS; i++) {
        const double contrast = survey(d, s, position, LOADINGS[i], scale);
        if (contrast > best) best = contrast, best_loading = LOADINGS[i];
    }
    if (best < LEAST_CONTRAST) return false;
    if (best_loading != d->loading) survey(d, s, position, best_loading, scale);
    keep_taps(d, s, position, scale, true, d->found.taps);
    keep_taps(d, s, position, scale, false, d->found.untapered);
    d->found.first = position + d->first_lag;
    d->found.has_repeat = false;
    return true;
}

void rbdsp_deconvolve_again(deconvolver *d, const sample_stream *s, int64_t position)
{
    keep_taps(d, s, position, scale_of(s, d->found.first - d->first_lag), true, d->found.repeated);
    d->found.has_repeat = true;
}
