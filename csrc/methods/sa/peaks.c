#include "peaks.h"

/* Over the array factor's own envelope: a Doppler shift breaks the symbol's periodicity, which leaks up to
 * twice as much again. */
#define ENVELOPE_MARGIN 3.0
/* Within this many lobes of a peak's own, nothing is a second peak: the envelope there is above the peak itself. */
#define MERGED_LOBES 1.5
#define MERGED_ENVELOPE 1.5
/* Lobes closer than this overlap. */
#define RESOLVED_LOBES 4.0
/* The noise estimate leaves peaks out, so it is as steady as a mean of this share of the bins. */
#define NOISE_SHARE 0.8
/* Side lobes alone make that estimate about half this times lobe·energy/length². */
#define SIDE_LOBE_FLOOR 2.8

static double envelope_at(const radar_setup *radar, int distance)
{
    const int length = radar->dft.length;
    const double lobe = larger(radar->lobe_bins, LEAST_LOBE_BINS);
    /* The spectrum repeats every `length` bins, and the array factor every 1/beam_step. */
    const double period = 1 / beam_step(radar, radar->center_u), slack = radar->max_doppler + 1;
    const double around = length * fabs(wrapped((double)distance / length));
    const double to_alias = larger(fabs(fabs((double)distance) - period) - slack, 0);
    /* Half a bin of Doppler can split a lobe in two, and the peak is then a lobe off its centre. */
    const double nearest_lobe = smaller(around, to_alias) - lobe;
    if (nearest_lobe <= MERGED_LOBES * lobe) return MERGED_ENVELOPE;
    return ENVELOPE_MARGIN * lobe / (length * sin(PI * nearest_lobe / length));
}

void rbdsp_peak_finder_create(radar_setup *radar, peak_finder *finder)
{
    const int length = radar->dft.length, n_symbols = radar->config.n_symbols;
    finder->spectrum = rbdsp_power_spectrum_create(radar, max_int(1, nearest_int(LOBE_EDGE * radar->lobe_bins)));
    finder->bin_share = 2 / (square(ENVELOPE_MARGIN) * (2 * finder->spectrum.reach + 1) * n_symbols);
    finder->candidates = ARENA_ARRAY(&radar->memory, int32_t, length);
    finder->bound = ARENA_ARRAY(&radar->memory, float, padded(length));
    finder->whole_bound = ARENA_ARRAY(&radar->memory, float, length);
    float *envelope = ARENA_ARRAY(&radar->memory, float, 2 * length);
    if (radar->memory.failed) return;
    finder->envelope = envelope + length;
    for (int distance = -length; distance < length; distance++)
        finder->envelope[distance] = (float)envelope_at(radar, distance);
    finder->threshold = rbdsp_energy_threshold((2 * finder->spectrum.reach + 1) * n_symbols,
                                               NOISE_SHARE * radar->config.n_subcarriers * n_symbols,
                                               radar->config.false_alarm / length);
}

static void raise_whole_bound(const radar_setup *radar, const peak_finder *finder, const peak *source)
{
    const float *envelope = finder->envelope + radar->dft.lowest - source->bin, amplitude = sqrtf((float)source->energy);
    for (int i = 0; i < radar->dft.length; i++) finder->whole_bound[i] += amplitude * envelope[i];
}

/* The bin that comes nearest to passing for a peak, outside the main lobes of the peaks so far if possible. */
static int nearest_miss(const radar_setup *radar, const peak_finder *finder, const peak *peaks, int count)
{
    int best = 0;
    double best_share = -1;
    for (int i = 0; i < radar->dft.length; i++) {
        const double share = finder->spectrum.lobes[i] / (square(finder->whole_bound[i]) + TINY_POWER);
        int clear = share > best_share;
        for (int p = 0; clear && p < count; p++) clear = finder->envelope[i + radar->dft.lowest - peaks[p].bin] < 1;
        if (clear) {
            best = i;
            best_share = share;
        }
    }
    return best;
}

/* Adds peaks under the threshold until there are n_targets. */
static void add_weak_peaks(const radar_setup *radar, const peak_finder *finder, float least, int count, int n_targets,
                           peak *peaks)
{
    for (int i = 0; i < radar->dft.length; i++) finder->whole_bound[i] = least;
    for (int p = 0; p < n_targets; p++) {
        if (p >= count) {
            const int at = nearest_miss(radar, finder, peaks, p);
            peaks[p] = (peak){at + radar->dft.lowest, RBDSP_FLAG_WEAK, finder->spectrum.lobes[at], 0};
        }
        raise_whole_bound(radar, finder, &peaks[p]);
    }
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
    return finder->noise_power / (1 + square(side_lobes / (radar->config.n_symbols * finder->noise_power + TINY_POWER)));
}

static void add_leakage(const radar_setup *radar, const peak_finder *finder, peak *peaks, int count)
{
    const double noise_power = noise_beyond_side_lobes(radar, finder, peaks, count);
    for (int p = 0; p < count; p++) {
        peaks[p].leakage_power = noise_power;
        for (int other = 0; other < count; other++) {
            if (other == p || peaks[other].flags & RBDSP_FLAG_WEAK) continue;
            const int distance = peaks[p].bin - peaks[other].bin;
            peaks[p].leakage_power += side_lobe_power(finder, &peaks[other], peaks[p].bin);
            if (fabs((double)distance) < RESOLVED_LOBES * radar->lobe_bins) peaks[p].flags |= RBDSP_FLAG_UNRESOLVED;
        }
    }
}

int rbdsp_find_peaks(const radar_setup *radar, peak_finder *finder, int n_targets, peak *peaks)
{
    const kernel_table *k = radar->kernels;
    const int length = radar->dft.length;
    const float *lobes = finder->spectrum.lobes;
    finder->noise_power = rbdsp_sum_lobes(radar, &finder->spectrum) / radar->config.n_symbols;
    const float least = (float)sqrt(finder->threshold * finder->noise_power);

    /* Few lobes pass the threshold, so each further peak is sought among those alone. */
    const int n_candidates = k->list_above(lobes, least, length, finder->candidates, finder->bound);
    const float *envelope = finder->envelope;
    float amplitude = 0;
    int count = 0;
    while (count != n_targets) {
        int at = k->raise_bound(lobes, length, finder->candidates, n_candidates, envelope, amplitude, finder->bound);
        if (at < 0) break;
        if (count == radar->config.max_targets) {
            for (int p = 0; p < count; p++) peaks[p].flags |= RBDSP_FLAG_TARGET_LIMIT;
            break;
        }
        const float energy = lobes[at];
        at = centred(radar, &finder->spectrum, at);
        peaks[count++] = (peak){at + radar->dft.lowest, 0, energy, 0};
        envelope = finder->envelope - at;
        amplitude = sqrtf(energy);
    }
    if (count < n_targets) {
        add_weak_peaks(radar, finder, least, count, n_targets, peaks);
        count = n_targets;
    }
    add_leakage(radar, finder, peaks, count);
    return count;
}
