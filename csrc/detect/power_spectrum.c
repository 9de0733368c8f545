#include "power_spectrum.h"

#include <float.h>

/* Noise passes this multiple of its mean once in a thousand bins, and leaving those out lowers the mean by 0.7%. */
#define PEAK_RATIO 7.0f
#define CLIPPING_LOSS 0.993
/* Clipping goes on while it lowers the mean by more than noise would. */
#define SETTLED_SHARE 0.9f
enum { MOST_PASSES = 3 };
/* Beyond this, a running sum is faster than vectors of direct ones. */
enum { MOST_DIRECT_REACH = 16 };

power_spectrum rbdsp_power_spectrum_create(radar_setup *radar, int reach)
{
    const int length = radar->dft.length;
    reach = min_int(reach, (length - 1) / 2);
    float *power = ARENA_ARRAY(&radar->memory, float, padded(length) + 2 * reach);
    return (power_spectrum){reach, radar->dft.lowest - reach, length + 2 * reach, power,
                            ARENA_ARRAY(&radar->memory, float, length)};
}

void rbdsp_box_sum(const radar_setup *radar, const float *x, int reach, int count, float *out)
{
    charge(radar->work, 0.25 * min_int(2 * reach + 1, 2 * MOST_DIRECT_REACH) * count);
    if (reach <= MOST_DIRECT_REACH) {
        radar->kernels->box_sum(x, reach, count, out);
        return;
    }
    double sum = 0;
    for (int i = -reach; i < reach; i++) sum += x[i];
    for (int i = 0; i < count; sum -= x[i++ - reach]) out[i] = (float)(sum += x[i + reach]);
}

double rbdsp_floor_power(const radar_setup *radar, const float *power, int count)
{
    float mean = radar->kernels->mean_below(power, FLT_MAX, count);
    for (int pass = 0; pass < MOST_PASSES; pass++) {
        const float before = mean;
        mean = radar->kernels->mean_below(power, PEAK_RATIO * mean, count);
        if (mean > SETTLED_SHARE * before) break;
    }
    charge(radar->work, count);
    return mean / CLIPPING_LOSS;
}

double rbdsp_sum_lobes(const radar_setup *radar, const power_spectrum *spectrum)
{
    rbdsp_box_sum(radar, spectrum->power + spectrum->reach, spectrum->reach, radar->dft.length, spectrum->lobes);
    /* A receive filter may have emptied the bins outside the band. */
    return rbdsp_floor_power(radar, spectrum->power + (radar->first_subcarrier - spectrum->first), radar->config.n_subcarriers);
}

/* The tail of Fisher's F distribution, which is a finite sum for a whole number of terms. */
static double exceedance(int terms, double noise_terms, double threshold)
{
    const double share = threshold / (threshold + noise_terms);
    double log_term = noise_terms * log1p(-share), sum = 0;
    for (int i = 0; i < terms; i++) {
        sum += exp(log_term);
        log_term += log(share * (noise_terms + i) / (i + 1));
    }
    return sum;
}

double rbdsp_energy_threshold(int terms, double noise_terms, double probability)
{
    double low = 1e-3, high = 1e15;
    for (int step = 0; step < 30; step++) {
        const double middle = sqrt(low * high);
        if (exceedance(terms, noise_terms, middle) > probability) low = middle;
        else high = middle;
    }
    return high;
}
