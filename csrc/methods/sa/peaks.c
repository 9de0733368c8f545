#include "peaks.h"

#include <string.h>

/* Over the array factor's own envelope: a Doppler shift breaks the symbol's periodicity, which leaks up to
 * twice as much again. */
#define ENVELOPE_MARGIN 3.0
/* Lobes closer than this overlap. */
#define RESOLVED_LOBES 4.0
/* The noise estimate leaves peaks out, so it is as steady as a mean of this share of the bins. */
#define NOISE_SHARE 0.8
/* Side lobes alone make that estimate about half this times lobe·energy/length². */
#define SIDE_LOBE_FLOOR 2.8

static double envelope_at(const radar_setup *radar, int distance)
{
    const int length = radar->dft.length;
    const double lobe = larger(radar->lobe_bins, 1.5);
    /* The spectrum repeats every `length` bins, and the array factor every 1/beam_step. */
    const double period = 1 / beam_step(radar, radar->center_u), slack = radar->max_doppler + 1;
    const double around = length * fabs(wrapped((double)distance / length));
    const double to_alias = larger(fabs(fabs((double)distance) - period) - slack, 0);
    /* Half a bin of Doppler can split a lobe in two, and the peak is then a lobe off its centre. */
    const double nearest_lobe = smaller(around, to_alias) - lobe;
    if (nearest_lobe <= 1.5 * lobe) return 1.5;
    return ENVELOPE_MARGIN * lobe / (length * sin(PI * nearest_lobe / length));
}

void rbdsp_peak_finder_create(radar_setup *radar, peak_finder *finder)
{
    const int length = radar->dft.length, n_symbols = radar->config.n_symbols;
    finder->spectrum = rbdsp_power_spectrum_create(radar, max_int(1, nearest_int(1.15 * radar->lobe_bins)));
    finder->bound = ARENA_ARRAY(&radar->memory, float, length);
    float *envelope = ARENA_ARRAY(&radar->memory, float, 2 * length);
    if (radar->memory.failed) return;
    finder->envelope = envelope + length;
    for (int distance = -length; distance < length; distance++)
        finder->envelope[distance] = (float)envelope_at(radar, distance);
    finder->threshold = rbdsp_energy_threshold((2 * finder->spectrum.reach + 1) * n_symbols,
                                               NOISE_SHARE * radar->config.n_subcarriers * n_symbols,
                                               radar->config.false_alarm / length);
}

/* The bin that comes nearest to passing for a peak, outside the main lobes of the peaks so far if possible. */
static int nearest_miss(const radar_setup *radar, const peak_finder *finder, float least, const peak *peaks, int count)
{
    int best = 0;
    double best_share = -1;
    for (int i = 0; i < radar->dft.length; i++) {
        const double share = finder->spectrum.lobes[i] / (square(least + finder->bound[i]) + 1e-30);
        int clear = share > best_share;
        for (int p = 0; clear && p < count; p++) clear = finder->envelope[i + radar->dft.lowest - peaks[p].bin] < 1;
        if (clear) {
            best = i;
            best_share = share;
        }
    }
    return best;
}

/* The sum over a lobe is flat on top, so its largest value may be well off the lobe's middle. */
static int centred(const radar_setup *radar, const power_spectrum *spectrum, int at)
{
    const float *power = spectrum->power + spectrum->reach + at;
    float moment = 0;
    for (int d = 1; d <= spectrum->reach; d++) moment += (float)d * (power[d] - power[-d]);
    return clamp_int(at + nearest_int(moment / spectrum->lobes[at]), 0, radar->dft.length - 1);
}

/* Strong users' side lobes are most of what the finder takes for noise. Discounts what the peaks account for. */
static double noise_beyond_side_lobes(const radar_setup *radar, const peak_finder *finder, const peak *peaks, int count)
{
    double amplitude = 0;
    for (int p = 0; p < count; p++) amplitude += sqrt(peaks[p].energy);
    const double side_lobes = SIDE_LOBE_FLOOR * radar->lobe_bins * square(amplitude / radar->dft.length);
    return finder->noise_power / (1 + square(side_lobes / (radar->config.n_symbols * finder->noise_power + 1e-30)));
}

double rbdsp_side_lobe_power(const radar_setup *radar, const peak_finder *finder, const peak *source, int bin)
{
    if (source->flags & RBDSP_FLAG_WEAK) return 0;
    const double per_bin = 2 / (square(ENVELOPE_MARGIN) * (2 * finder->spectrum.reach + 1) * radar->config.n_symbols);
    return per_bin * source->energy * square(finder->envelope[bin - source->bin]);
}

static void add_leakage(const radar_setup *radar, const peak_finder *finder, peak *peaks, int count)
{
    const double noise_power = noise_beyond_side_lobes(radar, finder, peaks, count);
    for (int p = 0; p < count; p++) {
        peaks[p].leakage_power = noise_power;
        for (int other = 0; other < count; other++) {
            if (other == p || peaks[other].flags & RBDSP_FLAG_WEAK) continue;
            const int distance = peaks[p].bin - peaks[other].bin;
            peaks[p].leakage_power += rbdsp_side_lobe_power(radar, finder, &peaks[other], peaks[p].bin);
            if (fabs((double)distance) < RESOLVED_LOBES * radar->lobe_bins) peaks[p].flags |= RBDSP_FLAG_UNRESOLVED;
        }
    }
}

int rbdsp_find_peaks(const radar_setup *radar, peak_finder *finder, int n_targets, peak *peaks)
{
    const kernel_table *k = radar->kernels;
    const int length = radar->dft.length, counted = n_targets != RBDSP_UNKNOWN_COUNT;
    const float *lobes = finder->spectrum.lobes;
    finder->noise_power = rbdsp_sum_lobes(radar, &finder->spectrum) / radar->config.n_symbols;
    const float least = (float)sqrt(finder->threshold * finder->noise_power);

    int count = 0, at = k->strongest(lobes, NULL, least, length);
    if (at < 0 && counted) memset(finder->bound, 0, sizeof(float) * (size_t)length);
    while (count != n_targets) {
        if (at < 0 && !counted) break;
        if (count == radar->config.max_targets) {
            for (int p = 0; p < count; p++) peaks[p].flags |= RBDSP_FLAG_TARGET_LIMIT;
            break;
        }
        const int flags = at < 0 ? RBDSP_FLAG_WEAK : 0;
        if (flags) at = nearest_miss(radar, finder, least, peaks, count);
        const float energy = lobes[at];
        if (!flags) at = centred(radar, &finder->spectrum, at);
        peaks[count++] = (peak){at + radar->dft.lowest, flags, energy, 0};
        if (count == n_targets) break;
        at = k->raise_bound(lobes, count > 1 ? finder->bound : NULL, least, length, finder->envelope - at, sqrtf(energy),
                            finder->bound);
    }
    add_leakage(radar, finder, peaks, count);
    return count;
}
