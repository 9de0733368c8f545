#include "leakage.h"

#include <string.h>

#include "onset.h"

/* A burst rises this far over the floor, which noise does not do within a symbol; and it is within this share of the
 * peak, which the pulse's side lobes are not. */
#define RISE_OVER_FLOOR 12.0
#define DYNAMIC_RANGE 3e-5
#define LEAST_QUIET_CELLS 3.0
/* To look past a burst that is no leakage, the threshold goes this far above it, a few times at most. */
#define THRESHOLD_STEP 3.0
enum { MAX_THRESHOLDS = 4 };

/* A reflector's echo through n antennas has a median power spectrum of about 1/n of its mean, however many reflectors
 * overlap; leakage has 0.7. The threshold between them is FLATNESS_ANTENNAS/n, within these limits: the lower one
 * leaves room for the transmitter's phase errors. Stretches from the onset are tried, from the fewest antennas up. */
#define FLATNESS_ANTENNAS 2.8
#define LEAST_FLATNESS 0.15
#define MOST_FLATNESS 0.45
#define FEWEST_ANTENNAS 6.0
#define STRETCH_GROWTH 1.4
#define LEAD_CELLS 1.5
/* A stronger echo that begins near a stretch's end is short there, and so looks flat. It shows as this much of the
 * energy in the last third. */
#define MOST_LATE_SHARE 0.6
/* Taps under this many floors stay out of a response. */
#define KEPT_OVER_FLOOR 3.0

/* A burst moves if another period has it with the same shape and size, but turned by more than an oscillator drifts. */
#define SAME_SHAPE 0.8
#define SAME_POWER 2.0
#define DRIFT_RAD 0.1
#define REFLECTOR_DRIFT_RAD 0.01 /* what may be a reflector gets less benefit of the doubt */

typedef struct {
    cplx product;
    double first_energy, second_energy;
} overlap;

static overlap overlap_of(const impulse_response *h, const sample_stream *s, split first, split second, double from,
                          double to)
{
    overlap sums = {0};
    for (int r = 0; r < s->n_watched; r++)
        for (int i = max_int(0, nearest_int(from)); i <= min_int(nearest_int(to), h->length - 1); i++) {
            const ptrdiff_t at = (ptrdiff_t)r * h->length + i;
            const cplx a = split_get(first, at), b = split_get(second, at);
            sums.product = c_add(sums.product, c_conj_mul(a, b));
            sums.first_energy += c_power(a);
            sums.second_energy += c_power(b);
        }
    return sums;
}

static double likeness(overlap sums) { return c_power(sums.product) / (sums.first_energy * sums.second_energy); }

/* Leaves in the symbol's DFT the spectrum of one channel's taps in a stretch, with delays counted from `origin`. */
static void transform_stretch(const impulse_response *h, const sample_stream *s, int channel, double from, double to,
                              int origin, double least_power)
{
    const centred_dft *dft = &s->symbol_dft;
    rbdsp_centred_clear(dft);
    for (int i = max_int(0, nearest_int(from)); i <= min_int(nearest_int(to), h->length - 1); i++) {
        if (h->power[i] < least_power) continue;
        const int at = dft_index(dft, i - origin);
        const cplx turn = phasor(s->band_centre * i - s->half_bin * (i - origin) / s->fft_size);
        const cplx tap = split_get(h->untapered, (ptrdiff_t)channel * h->length + i);
        split_set(dft->at, at, c_add(split_get(dft->at, at), c_mul(tap, turn)));
    }
    rbdsp_centred_forward(dft);
}

/* The share of the subcarriers at which a stretch's power spectrum is above `level`. */
static double share_above(const impulse_response *h, const sample_stream *s, double level)
{
    int count = 0;
    for (int m = 0; m < s->n_subcarriers; m++) count += s->is_lit[m] && h->spectrum[m] > level;
    return (double)count / s->n_lit;
}

/* Fills h->spectrum, summed over the channels, and returns its mean. */
static double power_spectrum(const impulse_response *h, const sample_stream *s, double from, double to)
{
    memset(h->spectrum, 0, sizeof(double) * (size_t)s->n_subcarriers);
    double total = 0;
    for (int r = 0; r < s->n_watched; r++) {
        transform_stretch(h, s, r, from, to, 0, 0);
        for (int m = 0; m < s->n_subcarriers; m++) {
            const double power = s->is_lit[m] * c_power(split_get(s->symbol_dft.at, s->first_bin + m));
            h->spectrum[m] += power;
            total += power;
        }
    }
    return total / s->n_lit;
}

static bool is_flat(const impulse_response *h, const sample_stream *s, double onset, double length)
{
    const double from = onset - LEAD_CELLS * s->cell, to = onset + length;
    const double energy = overlap_of(h, s, h->untapered, h->untapered, from, to).first_energy;
    const double late = overlap_of(h, s, h->untapered, h->untapered, to - length / 3, to).first_energy;
    if (late > MOST_LATE_SHARE * energy && length > FEWEST_ANTENNAS / 2 * s->line_step + s->cell) return false;
    const double noise = UNTAPERED_NOISE * h->floor * s->cell * (to - from + 1), mean = power_spectrum(h, s, from, to);
    const double flatness = clamp(FLATNESS_ANTENNAS * s->line_step / length, LEAST_FLATNESS, MOST_FLATNESS);
    return share_above(h, s, noise + flatness * (mean - noise)) > 0.5;
}

static bool comes_from_all_directions(const impulse_response *h, const sample_stream *s, double onset)
{
    const double whole = s->spread + s->line_step;
    for (double length = FEWEST_ANTENNAS * s->line_step; length < whole; length *= STRETCH_GROWTH)
        if (is_flat(h, s, onset, length)) return true;
    return is_flat(h, s, onset, whole);
}

static burst classify(const impulse_response *h, const sample_stream *s, int rise, double noise)
{
    const double onset = rbdsp_onset(h, s, rise, noise);
    const burst found = {comes_from_all_directions(h, s, onset) ? BURST_LEAKAGE : BURST_REFLECTOR, onset};
    if (!h->has_repeat) return found;
    const overlap sums = overlap_of(h, s, h->taps, h->repeated, onset - s->cell, onset + s->cell);
    const double ratio = sums.second_energy / sums.first_energy;
    const bool is_repeated = likeness(sums) > SAME_SHAPE && ratio < SAME_POWER && ratio > 1 / SAME_POWER;
    /* Three deviations of what noise turns it by. */
    const double allowed_rad = (found.kind == BURST_LEAKAGE ? DRIFT_RAD : REFLECTOR_DRIFT_RAD) +
                               3 * sqrt(2 * s->cell * h->floor / sums.first_energy);
    /* Lost samples also keep a burst from repeating, so leakage has the benefit of that doubt. */
    const bool is_refuted =
        is_repeated ? TWO_PI * fabs(c_turns(sums.product)) > allowed_rad : found.kind == BURST_REFLECTOR;
    return (burst){is_refuted ? BURST_NONE : found.kind, onset};
}

/* Of the rises through `threshold` in the symbol before the peak, the one after the longest quiet that is shorter than
 * *quiet, which it then sets. −1 if there is none. */
static int next_rise(const impulse_response *h, const sample_stream *s, double threshold, int *quiet)
{
    int rise = -1, longest = (int)(LEAST_QUIET_CELLS * s->cell), run = 0;
    for (int i = 0; i <= h->peak; i++) {
        if (h->power[i] < threshold) {
            run++;
            continue;
        }
        if (i > h->peak - s->symbol_length && run > longest && run < *quiet) rise = i, longest = run;
        run = 0;
    }
    *quiet = longest;
    return rise;
}

burst rbdsp_first_burst(const impulse_response *h, const sample_stream *s, bool wraps)
{
    double threshold = larger(RISE_OVER_FLOOR * h->floor, DYNAMIC_RANGE * h->power[h->peak]);
    burst first = {BURST_NONE, h->peak};
    for (int attempt = 0; attempt < MAX_THRESHOLDS; attempt++) {
        int quiet = h->length, rise = next_rise(h, s, threshold, &quiet);
        if (rise < 0) break;
        const double noise = attempt ? threshold / THRESHOLD_STEP : threshold / RISE_OVER_FLOOR;
        burst found = classify(h, s, rise, noise);
        if (attempt == 0) first = found;
        if (found.kind == BURST_LEAKAGE || !wraps) return found;
        const int inside = clamp_int(nearest_int(found.onset + PULSE_CELLS * s->cell), 0, h->length - 1);
        while ((rise = next_rise(h, s, threshold, &quiet)) >= 0)
            if ((found = classify(h, s, rise, noise)).kind == BURST_LEAKAGE) return found;
        threshold = THRESHOLD_STEP * larger(threshold, h->power[inside]);
    }
    return first;
}

void rbdsp_stretch_response(const impulse_response *h, const sample_stream *s, double onset, double length, int origin,
                            cplx *response)
{
    const double margin = PULSE_CELLS * s->cell, to = onset + smaller(length + margin, s->symbol_length - margin);
    for (int r = 0; r < s->n_watched; r++) {
        transform_stretch(h, s, r, onset - margin, to, origin, KEPT_OVER_FLOOR * h->floor);
        for (int m = 0; m < s->n_subcarriers; m++) *response++ = split_get(s->symbol_dft.at, s->first_bin + m);
    }
}
