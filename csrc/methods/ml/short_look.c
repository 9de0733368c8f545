#include "short_look.h"

#include <float.h>

/* In lobes: a sum this far to each side holds a main lobe wherever it lies between bins. */
#define LOBE_REACH 1.15
/* Noise passes this multiple of its mean once in a thousand bins, and leaving those out lowers the mean by 0.7%. */
#define PEAK_RATIO 7.0f
#define CLIPPING_LOSS 0.993
/* The product of a group's size and its error in u at which its gain has fallen by about 1 dB. */
#define GROUP_SPAN 0.6
/* A match gathers the noise of about this many bins along with the echo, and noise gives a lobe this share of the rest
 * at the least. */
enum { MATCHED_TERMS = 7 };
#define SURE_NOISE_SHARE 0.6

static int first_bin(const radar_setup *radar, const short_powers *powers)
{
    return radar->dft.lowest - powers->margin - powers->reach;
}
static int span(const radar_setup *radar, const short_powers *powers)
{
    return radar->dft.length + 2 * (powers->margin + powers->reach);
}

void rbdsp_short_powers_create(radar_setup *radar, short_powers *powers)
{
    powers->reach = clamp_int(nearest_int(LOBE_REACH * radar->lobe_bins), 1, (radar->dft.length - 1) / 2);
    powers->margin = (int)radar->max_doppler + 2;
    float *power = ARENA_ARRAY(&radar->memory, float, span(radar, powers) + MAX_LANES);
    float *lobes = ARENA_ARRAY(&radar->memory, float, span(radar, powers) + MAX_LANES);
    if (radar->memory.failed) return;
    powers->power = power - first_bin(radar, powers);
    powers->lobes = lobes - (radar->dft.lowest - powers->margin);
}

static void sum_lobes(const radar_setup *radar, const short_powers *powers)
{
    const int first = radar->dft.lowest - powers->margin;
    radar->kernels->box_sum(powers->power + first, powers->reach, radar->dft.length + 2 * powers->margin, powers->lobes + first);
    charge(radar->work, radar->dft.length * (1 + powers->reach / 2.0));
}

void rbdsp_short_powers_fill(const radar_setup *radar, const short_powers *powers, split spectrum)
{
    const int first = first_bin(radar, powers);
    radar->kernels->power(split_at(spectrum, first), 0, span(radar, powers), powers->power + first);
    sum_lobes(radar, powers);
}

void rbdsp_short_viewer_create(radar_setup *radar, short_viewer *viewer)
{
    arena *memory = &radar->memory;
    const int n_rx = radar->config.n_rx;
    rbdsp_short_powers_create(radar, &viewer->powers);
    const int first = first_bin(radar, &viewer->powers), count = span(radar, &viewer->powers);
    viewer->u_error = 2 * beam_step(radar, radar->center_u) * (radar->max_doppler + 0.5) + 1.0 / radar->config.n_tx;
    viewer->group = (int)clamp(GROUP_SPAN / viewer->u_error, 1, n_rx);
    viewer->spectrum = rbdsp_spectrum_row(&radar->dft, memory);
    viewer->beam = rbdsp_arena_split(memory, count);
    viewer->steering = ARENA_ARRAY(memory, split, viewer->group);
    viewer->barred = ARENA_ARRAY(memory, float, radar->dft.length);
    for (int r = 0; !memory->failed && n_rx > 1 && r < viewer->group; r++) {
        viewer->steering[r] = rbdsp_arena_split(memory, count);
        for (int i = 0; !memory->failed && i < count; i++)
            split_set(viewer->steering[r], i, phasor(r * u_at(radar, first + i - radar->half_bin) / 2));
    }
}

void rbdsp_short_viewer_follow_pilots(const radar_setup *radar, const short_viewer *viewer)
{
    const int length = radar->dft.length, reach = min_int((int)radar->max_doppler + 1, length / 2);
    const int end = radar->end_subcarrier;
    for (int i = 0; i < length; i++) viewer->barred[i] = 1e18f;
    for (int k = radar->first_subcarrier; k < end; k++) {
        const int run_start = k;
        while (k < end && radar->pilot_power[k] > 0) k++;
        if (k == run_start) continue;
        const int low = run_start - reach - radar->dft.lowest, high = k + reach - radar->dft.lowest;
        for (int lap = -length; lap <= length; lap += length)
            for (int i = max_int(low + lap, 0), stop = min_int(high + lap, length); i < stop; i++) viewer->barred[i] = 0;
    }
}

/* The mean power of the band's bins that hold no peak. A receive filter may have emptied those outside it. */
static double floor_of(const radar_setup *radar, const short_powers *powers)
{
    const float *band = powers->power + radar->first_subcarrier;
    const int count = radar->config.n_subcarriers;
    float mean = radar->kernels->mean_below(band, FLT_MAX, count);
    for (int pass = 0; pass < 3; pass++) {
        const float before = mean;
        mean = radar->kernels->mean_below(band, PEAK_RATIO * mean, count);
        if (mean > 0.9f * before) break;
    }
    return mean / CLIPPING_LOSS;
}

/* The powers are those of n_antennas, added in phase by groups. */
static short_peak find_peak(const radar_setup *radar, const short_viewer *viewer, const short_powers *powers, int n_antennas,
                            int group)
{
    const double length = radar->dft.length, noise_power = floor_of(radar, powers) / (length * n_antennas);
    const int lowest = radar->dft.lowest, terms = (2 * powers->reach + 1) * ((n_antennas + group - 1) / group);
    const int at = radar->kernels->strongest(powers->lobes + lowest, viewer->barred, 0, radar->dft.length);
    charge(radar->work, 2 * length);
    if (at < 0) return (short_peak){0, 0, 0, noise_power};
    const int bin = lowest + at;
    double moment = 0;
    for (int i = -powers->reach; i <= powers->reach; i++) moment += i * (double)powers->power[bin + i];
    const double energy =
        powers->lobes[bin] / (length * group) - SURE_NOISE_SHARE * max_int(terms - MATCHED_TERMS, 0) * noise_power;
    return (short_peak){bin + moment / powers->lobes[bin], larger(energy, 0),
                        energy - ((1 - SURE_NOISE_SHARE) * terms + 5 * sqrt(terms)) * noise_power, noise_power};
}

short_peak rbdsp_short_peak(const radar_setup *radar, const short_viewer *viewer, const short_powers *powers)
{
    return find_peak(radar, viewer, powers, 1, 1);
}

short_peak rbdsp_short_channel_peak(const radar_setup *radar, const short_viewer *viewer, const short_scene *scene)
{
    rbdsp_transform_forward(&radar->dft, scene->residual[radar->config.n_rx / 2], (split){0}, viewer->spectrum);
    rbdsp_short_powers_fill(radar, &viewer->powers, viewer->spectrum);
    return rbdsp_short_peak(radar, viewer, &viewer->powers);
}

short_peak rbdsp_short_look(const radar_setup *radar, const short_viewer *viewer, const short_scene *scene)
{
    const short_powers *powers = &viewer->powers;
    const int n_rx = radar->config.n_rx, first = first_bin(radar, powers), count = span(radar, powers);
    if (n_rx == 1) return rbdsp_short_channel_peak(radar, viewer, scene);
    for (int r = 0; r < n_rx; r++) {
        const int place = r % viewer->group;
        rbdsp_transform_forward(&radar->dft, scene->residual[r], (split){0}, viewer->spectrum);
        radar->kernels->multiply(split_at(viewer->spectrum, first), viewer->steering[place], place > 0, count, viewer->beam);
        if (place + 1 == viewer->group || r + 1 == n_rx)
            radar->kernels->power(viewer->beam, r >= viewer->group, count, powers->power + first);
    }
    charge(radar->work, (double)n_rx * count);
    sum_lobes(radar, powers);
    return find_peak(radar, viewer, powers, n_rx, viewer->group);
}
