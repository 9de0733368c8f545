/* SA1O and SA2O: the spectrum's peaks, then each one's Doppler shift, then its angle and delay. */
#include "doppler.h"
#include "fft/half_bins.h"
#include "methods/method.h"

typedef struct {
    float unboost[2]; /* the middle and side taps that turn a fine spectrum's whole bins into nearly the plain spectrum */
    peak_finder finder;
    half_bin_plan half_bins;
    doppler_search search;
    peak peaks[RBDSP_MAX_TARGETS];
    sa_user users[RBDSP_MAX_TARGETS];
} single_antenna;

/* boost(t)·(middle + 2·side·cos 2πt) is made the same in the symbol's middle and at its edge, where leakage
 * arises, with a mean square of 1. It stays within about a tenth of 1. */
static void fit_unboost(const radar_setup *radar, float taps[2])
{
    const float *boost = radar->taps.whole_weight.re;
    double edge = 1, energy = 0;
    for (int slot = 0; slot < radar->dft.length; slot++) edge = larger(edge, boost[slot]);
    const double middle = (1 + 1 / edge) / 2, side = (1 - 1 / edge) / 4;
    for (int slot = 0; slot < radar->dft.length; slot++) {
        const double cosine = phasor((double)radar->dft.index[slot] / radar->dft.length).re;
        energy += square(boost[slot] * (middle + 2 * side * cosine));
    }
    taps[0] = (float)(middle * sqrt(radar->dft.length / energy));
    taps[1] = (float)(side * sqrt(radar->dft.length / energy));
}

static int create(radar_setup *radar, void **state)
{
    if (!(rbdsp_longest_circular_trip(radar) > 0)) return RBDSP_ERROR_PREFIX;
    single_antenna *sa = *state = ARENA_ARRAY(&radar->memory, single_antenna, 1);
    if (!sa) return RBDSP_ERROR_MEMORY;
    fit_unboost(radar, sa->unboost);
    rbdsp_peak_finder_create(radar, &sa->finder);
    rbdsp_half_bins_create(&sa->half_bins, &radar->dft, &radar->memory);
    rbdsp_doppler_search_create(radar, &sa->search, sa->users);
    return RBDSP_OK;
}

static split symbol_samples(const radar_setup *radar, int symbol)
{
    return split_at(radar->frame, symbol * radar->dft.n_slots);
}

/* A fine spectrum's whole bins are enough to find the peaks. */
static int find_peaks(const radar_setup *radar, single_antenna *sa, int n_targets)
{
    const power_spectrum *spectrum = &sa->finder.spectrum;
    for (int symbol = 0; symbol < radar->config.n_symbols; symbol++) {
        const split whole = sa->search.spectra.symbols[symbol].whole;
        rbdsp_transform_forward(&radar->dft, symbol_samples(radar, symbol), (split){radar->taps.whole_weight.re, NULL}, whole);
        radar->kernels->smoothed_power(split_at(whole, spectrum->first), sa->unboost[0], sa->unboost[1], symbol > 0,
                                       spectrum->span, spectrum->power);
    }
    return rbdsp_find_peaks(radar, &sa->finder, n_targets, sa->peaks);
}

static void fill_half_bins(const radar_setup *radar, single_antenna *sa, int n_peaks)
{
    int centres[RBDSP_MAX_TARGETS];
    for (int p = 0; p < n_peaks; p++) centres[p] = sa->peaks[p].bin;
    for (int symbol = 0; symbol < radar->config.n_symbols; symbol++)
        rbdsp_half_bins_fill(&sa->half_bins, &radar->taps, &radar->dft, symbol_samples(radar, symbol), centres, n_peaks,
                             half_bin_reach(&sa->search), &sa->search.spectra.symbols[symbol]);
}

static int execute(const radar_setup *radar, void *state, int n_targets, const rbdsp_target *near, int n_near,
                   rbdsp_target *found)
{
    (void)near, (void)n_near;
    single_antenna *sa = state;
    const int count = find_peaks(radar, sa, n_targets);
    if (count <= 0) return 0;
    fill_half_bins(radar, sa, count);
    rbdsp_search_dopplers(radar, &sa->search, &sa->finder, sa->peaks, count, sa->users);

    /* Each step is a long chain of dependent operations. In loops of their own, the users' chains overlap. */
    echo_quality qualities[RBDSP_MAX_TARGETS];
    for (int p = 0; p < count; p++) rbdsp_read_lobe(radar, sa->search.lobe, &sa->users[p]);
    for (int p = 0; p < count; p++)
        qualities[p] = rbdsp_judge_user(radar, sa->search.lobe, &sa->users[p], &sa->peaks[p], sa->finder.noise_power);
    for (int p = 0; p < count; p++) found[p] = rbdsp_target_of(radar, &sa->users[p].echo, &qualities[p]);
    return count;
}

const method_table rbdsp_single_antenna = {create, execute};
