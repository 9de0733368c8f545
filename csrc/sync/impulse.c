#include "impulse.h"

#include <string.h>

/* Blackman's window over the band. Its side lobes fall fast, so that a wall does not hide the leakage before it. */
static const double TAPER[] = {0.42, 0.5, 0.08};

/* Added to the waveform's power before dividing by it. The largest is nearly a matched filter, which is best in
 * noise; the smallest leaves almost no range side lobes. The one that gives the lowest floor is taken, where this share of
 * its strongest ghost counts as floor, since removing them is not exact. */
#define GHOST_SHARE 0.01
static const double LOADINGS[N_LOADINGS] = {1, 1e-2, 1e-5};

/* A peak over the floor that noise does not reach in the longest period. */
#define LEAST_CONTRAST 30.0
/* Paths may fill most of a symbol, so the floor comes from a low quantile: this one, which noise has at this share of
 * its mean. */
#define FLOOR_QUANTILE 0.15
#define QUANTILE_OVER_MEAN 0.35
/* Below this share of the peak, floats hold only rounding errors. */
#define LEAST_FLOOR 1e-12
#define SMOOTHING_CELLS 1.5 /* to each side */

/* A tap is a path if it is this far above the floor, and above any ghost of the strongest tap that is left to fit. Ghosts of
 * several paths may add up. */
#define PATH_OVER_FLOOR 12.0
#define PATH_OVER_GHOST 4.0
#define LEAST_GHOST 1e-6 /* of the peak: the pulse's own side lobes are as strong */
#define BLUR_CELLS 8.0
#define RINGING_CELLS 40.0
#define MOST_RINGING_SHARE 0.1 /* more would hide the paths themselves */
#define GHOST_LEFT 0.1    /* of a ghost's power, what may remain after its removal */
#define SAME_PATH 0.99    /* a ghost as strong as this, under the least loading, is the waveform repeating */

enum { GHOST_FRAMES = 3 }; /* the longest gap across which they wrap */

enum { BISECTIONS = 10, MEDIAN_POINTS = 256, MEDIAN_STEPS = 16, MAX_FIT_STEPS = 48 };

static double sinc(double x) { return fabs(x) < 1e-9 ? 1 : sin(PI * x) / (PI * x); }

double rbdsp_path_pulse(double cells)
{
    double sum = TAPER[0] * sinc(cells);
    for (int i = 1; i < 3; i++) sum += TAPER[i] / 2 * (sinc(cells - i) + sinc(cells + i));
    return sum / TAPER[0];
}

/* The samples after which a frame's symbols repeat; at most the frame's. */
static int pilot_cycle(const sample_buffer *s)
{
    if (s->frame_length > s->n_symbols * s->symbol_length) return s->frame_length;
    for (int n = 1;; n++) {
        const size_t shift = (size_t)n * s->n_subcarriers;
        const size_t bytes = sizeof(float) * (size_t)(s->n_symbols - n) * s->n_subcarriers;
        if (s->n_symbols % n == 0 && !memcmp(s->pilots.re, s->pilots.re + shift, bytes) &&
            !memcmp(s->pilots.im, s->pilots.im + shift, bytes))
            return n * s->symbol_length;
    }
}

/* What makes a waveform periodic although its phase advances from one period to the next. */
static cplx unwinding(const sample_buffer *s, int64_t position)
{
    return s->timing.period_turns ? phasor(-s->timing.period_turns * (double)position / s->period) : (cplx){1, 0};
}

/* One cycle of what the converter sends, into the DFT. */
static void modulate(const deconvolver *d, const sample_buffer *s)
{
    const centred_dft *symbol = &s->symbol_dft;
    const split samples = split_at(d->dft.at, d->dft.lowest);
    for (int l = 0; l < s->n_symbols && s->symbol_start[l] < d->cycle; l++) {
        rbdsp_centred_clear(symbol);
        for (int m = 0; m < s->n_subcarriers; m++)
            split_set(symbol->at, s->first_bin + m,
                      c_mul(split_get(s->pilots, (ptrdiff_t)l * s->n_subcarriers + m), s->pilot_turn[m]));
        rbdsp_centred_inverse(symbol);
        const int start = s->symbol_start[l];
        const int gap = l ? start - s->symbol_start[l - 1] - s->symbol_length : s->period - s->frame_length;
        for (int n = s->timing.gaps_are_prefixes ? -gap : 0; n < s->symbol_length; n++) {
            const int time = n - s->n_prefix + symbol->lowest;
            const cplx turn = c_mul(phasor(s->half_bin * time / s->fft_size), unwinding(s, start + n));
            split_set(samples, (start + n + d->cycle) % d->cycle, c_mul(split_get(symbol->at, dft_index(symbol, time)), turn));
        }
    }
}

/* Leaves the response of a lone path in the DFT. */
static void divide_waveform(const deconvolver *d, double loading, bool is_tapered)
{
    for (int k = d->dft.lowest; k < d->dft.lowest + d->cycle; k++) {
        const double power = c_power(split_get(d->waveform, k)), weight = is_tapered ? d->taper[k] : d->taper[k] > 0;
        split_set(d->dft.at, k, (cplx){weight * power / (power + loading) / d->cycle, 0});
    }
    rbdsp_centred_inverse(&d->dft);
}

static int shortest_repeat(const deconvolver *d)
{
    divide_waveform(d, LOADINGS[N_LOADINGS - 1], false);
    for (int lag = 2; 2 * lag <= d->cycle; lag++)
        if (d->cycle % lag == 0 && c_power(split_get(d->dft.at, -lag)) > SAME_PATH * square(d->dft.at.re[0])) return lag;
    return d->cycle;
}

static void measure_ghosts(const deconvolver *d, const sample_buffer *s, double loading, ghost_pattern *pattern)
{
    const centred_dft *near = &d->remover.dft;
    divide_waveform(d, loading, true);
    const double peak = d->dft.at.re[0];
    pattern->gain = peak * s->cell / TAPER[0];
    for (int lag = (int)ceil(PULSE_CELLS * s->cell); lag < min_int(near->lowest + near->length, d->repeat / 2 + 1); lag++)
        pattern->ghost = larger(pattern->ghost, c_power(split_get(d->dft.at, lag)) / square(peak));
    for (int lag = 1; lag < smaller(BLUR_CELLS * s->cell, d->repeat / 2); lag++) {
        const cplx ideal = c_scale(phasor(s->band_centre * lag), rbdsp_path_pulse(lag / s->cell));
        pattern->blur = larger(pattern->blur, sqrt(c_power(c_sub(c_scale(split_get(d->dft.at, lag), 1 / peak), ideal))));
    }
    divide_waveform(d, loading, false);
    for (int lag = near->lowest; lag < near->lowest + near->length; lag++) split_set(near->at, lag, split_get(d->dft.at, lag));
    rbdsp_centred_forward(near);
    pattern->passed -= near->lowest;
    for (int k = near->lowest; k < near->lowest + near->length; k++) pattern->passed[k] = near->at.re[k];
}

int rbdsp_deconvolver_create(deconvolver *d, sample_buffer *s)
{
    const int repeat = pilot_cycle(s), gap = s->period - s->frame_length;
    d->cycle = gap || s->timing.period_turns ? s->period : repeat;
    d->has_short_gap = repeat < s->frame_length && gap % repeat && gap < GHOST_FRAMES * s->frame_length &&
                       !s->timing.gaps_are_prefixes;
    impulse_response *found = &d->found;
    *found = (impulse_response){.length = 3 * s->symbol_length, .peak = 2 * s->symbol_length};
    int status = rbdsp_centred_create(&d->dft, d->cycle, s->kernels, &s->ffts, &s->memory);
    if (status) return status;
    found->taps = rbdsp_arena_split(&s->memory, (size_t)s->n_watched * found->length);
    found->repeated = rbdsp_arena_split(&s->memory, (size_t)s->n_watched * found->length);
    found->untapered = rbdsp_arena_split(&s->memory, (size_t)s->n_watched * found->length);
    found->spectrum = ARENA_ARRAY(&s->memory, double, s->n_subcarriers);
    found->power = ARENA_ARRAY(&s->memory, float, found->length);
    found->doubt = ARENA_ARRAY(&s->memory, float, found->length);
    d->waveform = rbdsp_arena_split(&s->memory, d->cycle);
    d->taper = ARENA_ARRAY(&s->memory, float, d->cycle);
    d->responses = rbdsp_arena_split(&s->memory, (size_t)s->n_watched * d->cycle);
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
    d->repeat = shortest_repeat(d);
    if ((status = rbdsp_ghost_remover_create(&d->remover, s, d->repeat, d->cycle, found->length, found->peak))) return status;
    for (int i = 0; i < N_LOADINGS; i++) {
        if (!(d->patterns[i].passed = ARENA_ARRAY(&s->memory, float, d->remover.dft.length))) return RBDSP_ERROR_MEMORY;
        measure_ghosts(d, s, LOADINGS[i], &d->patterns[i]);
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
static void held_part(const sample_buffer *s, int64_t position, int64_t *first, int64_t *end)
{
    *first = position > s->begin ? position : s->begin;
    *end = position + s->period < s->end ? position + s->period : s->end;
}

/* What brings a period's samples near 1, so that their powers fit in floats. */
static double scale_of(const sample_buffer *s, int64_t position)
{
    int64_t first, end;
    held_part(s, position, &first, &end);
    double energy = 0;
    for (int64_t t = first; t < end; t++)
        for (int r = 0; r < s->n_watched; r++) energy += c_power(finite_sample(s, t, r));
    return energy > 0 ? 1 / sqrt(energy) : 0;
}

/* Leaves one channel's response in the DFT, by lag from `position`. */
static void divide(const deconvolver *d, const sample_buffer *s, int64_t position, int channel, double loading,
                   double scale, bool is_tapered)
{
    const centred_dft *dft = &d->dft;
    const int end_bin = dft->lowest + d->cycle;
    int64_t first, end;
    held_part(s, position, &first, &end);
    rbdsp_centred_clear(dft);
    int at = dft_index(dft, first - position + dft->lowest);
    for (int64_t t = first; t < end; t++, at = at + 1 < end_bin ? at + 1 : dft->lowest)
        split_set(dft->at, at,
                  c_add(split_get(dft->at, at), c_mul(finite_sample(s, t, channel), c_scale(unwinding(s, t), scale))));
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

/* Fills the power and the floor from the taps. Returns the strongest power. */
static double measure_power(deconvolver *d, const sample_buffer *s)
{
    impulse_response *found = &d->found;
    const int reach = nearest_int(SMOOTHING_CELLS * s->cell), stride = max_int(1, (int)s->cell);
    double strongest = 0;
    for (int i = 0; i < found->length; i++) {
        double sum = 0;
        int count = 0;
        for (int j = -reach; j <= reach; j += stride, count++)
            for (int r = 0; r < s->n_watched; r++)
                sum += c_power(split_get(found->taps, (ptrdiff_t)r * found->length + clamp_int(i + j, 0, found->length - 1)));
        found->power[i] = (float)(sum / count);
        strongest = larger(strongest, found->power[i]);
    }
    found->floor = low_quantile(found->power, found->length, strongest) / QUANTILE_OVER_MEAN;
    return strongest;
}

/* Keeps the taps around the strongest, for one loading. Returns the peak over the floor. */
static double survey(deconvolver *d, const sample_buffer *s, int64_t position, int loading, double scale)
{
    const centred_dft *dft = &d->dft;
    const ptrdiff_t origin = -dft->lowest;
    for (int r = 0; r < s->n_watched; r++) {
        divide(d, s, position, r, LOADINGS[loading], scale, true);
        memcpy(d->responses.re + (ptrdiff_t)r * d->cycle, dft->at.re - origin, sizeof(float) * (size_t)d->cycle);
        memcpy(d->responses.im + (ptrdiff_t)r * d->cycle, dft->at.im - origin, sizeof(float) * (size_t)d->cycle);
    }
    int strongest = 0;
    double most = 0;
    for (int k = 0; k < d->cycle; k++) {
        double power = 0;
        for (int r = 0; r < s->n_watched; r++) power += c_power(split_get(d->responses, (ptrdiff_t)r * d->cycle + k));
        if (power > most) most = power, strongest = k;
    }
    if (!(most > 0)) return 0;

    d->loading = loading;
    d->first_lag = strongest + dft->lowest - d->found.peak;
    for (int r = 0; r < s->n_watched; r++)
        for (int i = 0; i < d->found.length; i++)
            split_set(d->found.taps, (ptrdiff_t)r * d->found.length + i,
                      split_get(d->responses, (ptrdiff_t)r * d->cycle + origin + dft_index(dft, d->first_lag + i)));
    measure_power(d, s);
    return d->found.power[d->found.peak] / d->found.floor;
}

static void to_baseband(const deconvolver *d, const sample_buffer *s, split taps)
{
    for (int i = 0; i < d->found.length; i++)
        for (ptrdiff_t at = i; at < (ptrdiff_t)s->n_watched * d->found.length; at += d->found.length)
            split_set(taps, at, c_mul(split_get(taps, at), phasor(-s->band_centre * i)));
}

/* Decides which taps hold paths, while it takes their ghosts out of the tapered response. */
static void remove_ghosts(deconvolver *d, const sample_buffer *s)
{
    const ghost_remover *g = &d->remover;
    const ghost_pattern *pattern = &d->patterns[d->loading];
    impulse_response *found = &d->found;
    const double peak = found->power[found->peak], share = smaller(PATH_OVER_GHOST * pattern->ghost, (1 + pattern->ghost) / 2);
    const int reach = nearest_int(PULSE_CELLS * s->cell);
    memset(g->is_path, 0, sizeof(bool) * (size_t)found->length);
    rbdsp_begin_paths(g, s);
    double left = measure_power(d, s);
    memcpy(found->doubt, found->power, sizeof(float) * (size_t)found->length);
    for (d->n_fit_steps = 0; d->n_fit_steps < MAX_FIT_STEPS; d->n_fit_steps++) {
        const double least = larger(share * left, PATH_OVER_FLOOR * found->floor);
        if (pattern->ghost * left < larger(found->floor, LEAST_GHOST * peak) || left < least) break;
        for (int i = g->first; i < g->end; i++)
            for (int j = max_int(g->first, i - reach); found->power[i] >= least && j <= min_int(i + reach, g->end - 1); j++)
                g->is_path[j] = true;
        rbdsp_fit_paths(g, s, pattern, found->taps);
        left = measure_power(d, s);
    }
    rbdsp_restore_paths(g, s, pattern, found->taps);
    measure_power(d, s);
    found->ghost = pattern->ghost, found->ringing = square(pattern->blur);
    const double share_near = smaller(PATH_OVER_GHOST * found->ringing, MOST_RINGING_SHARE);
    for (int i = 0; i < found->length; i++) {
        double later = 0;
        for (int j = i; j < min_int(found->length, i + (int)(RINGING_CELLS * s->cell)); j++) later = larger(later, found->power[j]);
        found->doubt[i] = (float)(GHOST_LEFT * larger(0, found->doubt[i] - found->power[i]) + share_near * later);
    }
    found->floor = larger(found->floor, pattern->ghost * left * PATH_OVER_GHOST / PATH_OVER_FLOOR);
    to_baseband(d, s, found->taps);
}

/* The same taps as those found, of another period or taper. */
static void keep_taps(const deconvolver *d, const sample_buffer *s, int64_t position, double scale, bool is_tapered,
                      split taps)
{
    const ghost_pattern *pattern = &d->patterns[d->loading];
    for (int r = 0; r < s->n_watched; r++) {
        divide(d, s, position, r, LOADINGS[d->loading], scale, is_tapered);
        for (int i = 0; i < d->found.length; i++)
            split_set(taps, (ptrdiff_t)r * d->found.length + i, split_get(d->dft.at, dft_index(&d->dft, d->first_lag + i)));
    }
    rbdsp_begin_paths(&d->remover, s);
    for (int step = 0; step < d->n_fit_steps; step++) rbdsp_fit_paths(&d->remover, s, pattern, taps);
    rbdsp_restore_paths(&d->remover, s, pattern, taps);
    to_baseband(d, s, taps);
}

bool rbdsp_deconvolve(deconvolver *d, const sample_buffer *s, int64_t position)
{
    const double scale = scale_of(s, position);
    double least_floor = INFINITY;
    int best = -1;
    for (int i = 0; i < N_LOADINGS; i++) {
        const double contrast = survey(d, s, position, i, scale);
        const double floor = contrast >= LEAST_CONTRAST ? 1 / contrast + GHOST_SHARE * d->patterns[i].ghost : INFINITY;
        if (floor < least_floor) least_floor = floor, best = i;
    }
    if (best < 0) return false;
    if (best != d->loading) survey(d, s, position, best, scale);
    remove_ghosts(d, s);
    keep_taps(d, s, position, scale, false, d->found.untapered);
    d->found.first = position + d->first_lag;
    d->found.has_repeat = false;
    return true;
}

void rbdsp_deconvolve_again(deconvolver *d, const sample_buffer *s, int64_t position)
{
    keep_taps(d, s, position, scale_of(s, d->found.first - d->first_lag), true, d->found.repeated);
    d->found.has_repeat = true;
}
