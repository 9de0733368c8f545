#include "stretch.h"

#include <string.h>

/* Reflectors seen through n antennas leave a low quantile of the power spectrum at 0.5/n to 2/n of its mean, however
 * many of them overlap. Leakage leaves it at 0.36. The threshold between them is FLATNESS_ANTENNAS/n, within these
 * limits: the lower one leaves room for the transmitter's phase errors. */
#define FLATNESS_QUANTILE 0.3
#define FLATNESS_ANTENNAS 2.8
#define LEAST_FLATNESS 0.12
#define MOST_FLATNESS 0.22
#define NOISE_MARGIN 2.0 /* noise is flat too, and a short stretch of it may be well above its mean */
/* A wall may outweigh the end of the leakage, so stretches are tried from this many antennas up. */
#define FEWEST_ANTENNAS 11.0
#define STRETCH_GROWTH 1.4
#define OPENING_CELLS 3.0
#define MOST_OVER_OPENING 2.0
/* A burst's end is spread over the band too. It shows in the power of these cells before it, against that after. */
#define LEAD_CELLS 1.5
#define QUIET_CELLS 5.0
#define MOST_POWER_BEFORE 0.3
#define LEAST_RAINBOW_CELLS 0.5
/* Taps under this many floors stay out of a response. */
#define KEPT_OVER_FLOOR 3.0

overlap rbdsp_stretch_overlap(const impulse_response *h, const sample_buffer *s, split first, split second,
                              double from, double to)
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

static double mean_power(const impulse_response *h, const sample_buffer *s, double from, double to)
{
    const int count = nearest_int(to) - nearest_int(from) + 1;
    return rbdsp_stretch_overlap(h, s, h->untapered, h->untapered, from, to).first_energy / count;
}

typedef struct {
    double from, fade_from, to;     /* the weight falls from 1 to 0 between the last two */
    double least_power, most_power; /* weaker taps are left out, and stronger ones scaled down */
} gate;

static double weight_at(const impulse_response *h, const sample_buffer *s, gate g, int tap)
{
    if (h->power[tap] < g.least_power) return 0;
    const double faded = tap <= g.fade_from ? 0 : smaller((tap - g.fade_from) / (g.to - g.fade_from), 1);
    const double power = mean_power(h, s, tap - s->cell, tap + 2 * s->cell);
    return (1 + phasor(faded / 2).re) / 2 * (power > g.most_power ? sqrt(g.most_power / power) : 1);
}

/* Leaves one channel's spectrum in the symbol's DFT, with delays counted from `origin`. Returns Σ weight². */
static double transform_gated(const impulse_response *h, const sample_buffer *s, int channel, gate g, int origin)
{
    const centred_dft *dft = &s->symbol_dft;
    double total = 0;
    rbdsp_centred_clear(dft);
    for (int i = max_int(0, nearest_int(g.from)); i <= min_int((int)g.to, h->length - 1); i++) {
        const double weight = weight_at(h, s, g, i);
        const int at = dft_index(dft, i - origin);
        const cplx turn = c_scale(phasor(s->band_centre * i - s->half_bin * (i - origin) / s->fft_size), weight);
        const cplx tap = split_get(h->untapered, (ptrdiff_t)channel * h->length + i);
        split_set(dft->at, at, c_add(split_get(dft->at, at), c_mul(tap, turn)));
        total += square(weight);
    }
    rbdsp_centred_forward(dft);
    return total;
}

/* An echo's abrupt start or end is spread over the band as well, so the stretch fades out and is kept level. */
static bool is_flat(const impulse_response *h, const sample_buffer *s, double onset, double length)
{
    const double opening = mean_power(h, s, onset, onset + OPENING_CELLS * s->cell);
    const gate g = {onset - LEAD_CELLS * s->cell, onset + length / 3, onset + length, 0, MOST_OVER_OPENING * opening};
    memset(h->spectrum, 0, sizeof(double) * (size_t)s->n_subcarriers);
    double mean = 0, noise = 0;
    for (int r = 0; r < s->n_watched; r++) {
        noise = UNTAPERED_NOISE * h->floor * s->cell * transform_gated(h, s, r, g, 0);
        for (int m = 0; m < s->n_subcarriers; m++) {
            const double power = s->is_lit[m] * c_power(split_get(s->symbol_dft.at, s->first_bin + m));
            h->spectrum[m] += power;
            mean += power / s->n_lit;
        }
    }
    const double flatness = clamp(FLATNESS_ANTENNAS * s->line_step / length, LEAST_FLATNESS, MOST_FLATNESS);
    int n_above = 0;
    for (int m = 0; m < s->n_subcarriers; m++) n_above += h->spectrum[m] > NOISE_MARGIN * noise + flatness * mean;
    return n_above > (1 - FLATNESS_QUANTILE) * s->n_lit;
}

bool rbdsp_is_diffuse(const impulse_response *h, const sample_buffer *s, double onset)
{
    /* Without a rainbow a reflector returns the whole band too, and only strength speaks for leakage. */
    if (s->spread < LEAST_RAINBOW_CELLS * s->cell) return h->peak < onset + PULSE_CELLS * s->cell;
    const double from = onset - LEAD_CELLS * s->cell, quiet = QUIET_CELLS * s->cell, whole = s->spread + s->line_step;
    const double after = mean_power(h, s, onset, onset + quiet);
    if (mean_power(h, s, from - quiet, from) > MOST_POWER_BEFORE * after) return false;
    for (double length = FEWEST_ANTENNAS * s->line_step; length < whole; length *= STRETCH_GROWTH)
        if (is_flat(h, s, onset, length)) return true;
    return is_flat(h, s, onset, whole);
}

void rbdsp_stretch_response(const impulse_response *h, const sample_buffer *s, double onset, double length, int origin,
                            cplx *response)
{
    const double margin = PULSE_CELLS * s->cell, to = onset + smaller(length + margin, s->symbol_length - margin);
    for (int r = 0; r < s->n_watched; r++) {
        transform_gated(h, s, r, (gate){onset - margin, to, to, KEPT_OVER_FLOOR * h->floor, INFINITY}, origin);
        for (int m = 0; m < s->n_subcarriers; m++) *response++ = split_get(s->symbol_dft.at, s->first_bin + m);
    }
}
