#include "doppler.h"

/* The window that gathers a user's energy, in main lobes: flat over the lobe, and then a taper long enough that the
 * gathered energy is a sinusoid in the shift, with no ripple from single side lobes. */
#define SEARCH_FLAT 1.0
#define SEARCH_EDGE 4.6
/* The window whose centroid is the lobe's centre. It holds the lobe at any shift, and few side lobes. */
#define CENTRE_FLAT 1.8
#define CENTRE_EDGE 3.0
/* The scan runs this much past the search window, for a centre that is off the peak's bin. A centre a whole lobe off
 * loses only weights under a tenth, on side lobes that are 22 dB down. */
#define CENTRE_ROOM 0.3
/* Two symbols this well correlated over a lobe carried the same pilots. */
#define REPEATED_COHERENCE 0.9
/* Keeps the blend from chasing a null when two users turn alike. */
#define BLEND_TRUST 0.99

void rbdsp_doppler_search_create(radar_setup *radar, doppler_search *search, sa_user *users)
{
    const int n_symbols = radar->config.n_symbols;
    /* The search window must leave a third of the spectrum outside it, or no shift changes what it gathers. */
    search->lobe = clamp(radar->lobe_bins, LEAST_LOBE_BINS, larger(LEAST_LOBE_BINS, radar->dft.length / (3 * SEARCH_EDGE)));
    search->reach = nearest_int((SEARCH_EDGE + CENTRE_ROOM) * search->lobe);
    search->power = ARENA_ARRAY(&radar->memory, float, 4 * padded(2 * search->reach));
    search->spectra.n_symbols = n_symbols;
    search->spectra.length = radar->dft.length;
    for (int symbol = 0; symbol < n_symbols; symbol++) {
        search->spectra.symbols[symbol] = rbdsp_fine_spectrum_create(&radar->taps, &radar->dft, &radar->memory);
        const int count = 2 * (int)(RIM_EDGE * search->lobe + 0.5), stride = padded(count);
        const split rows = rbdsp_arena_split(&radar->memory, (size_t)stride * radar->config.max_targets + MAX_LANES);
        for (int p = 0; p < radar->config.max_targets && !radar->memory.failed; p++) {
            users[p].bins.count = count;
            users[p].bins.z[symbol] = split_at(rows, (ptrdiff_t)p * stride);
        }
    }
}

static bin_window window_of(const doppler_search *search, double flat_lobes, double edge_lobes)
{
    return (bin_window){(float)(flat_lobes * search->lobe), (float)(edge_lobes * search->lobe)};
}

static cplx turn_between_symbols(const clean_spectra *spectra, int bin, int reach)
{
    cplx turn = {0, 0};
    double energy[2] = {0, 0};
    for (int k = bin - reach; k <= bin + reach; k++) {
        const cplx before = split_get(spectra->symbols[0].whole, k), after = split_get(spectra->symbols[1].whole, k);
        turn = c_add(turn, c_conj_mul(before, after));
        energy[0] += c_power(before);
        energy[1] += c_power(after);
    }
    const bool repeats = c_power(turn) > REPEATED_COHERENCE * (energy[0] + TINY_POWER) * (energy[1] + TINY_POWER);
    return repeats ? c_scale(turn, 1 / sqrt(c_power(turn))) : (cplx){0, 0};
}

/* Under repeated pilots a user's second symbol is its first, turned, side lobes and all. The two then act as an
 * array of two antennas, and the minimum-variance blend of them suppresses the other users. */
static void blend_symbols(const peak_finder *finder, const peak *peaks, const cplx *turns, int n_peaks, int own,
                          cplx blend[2])
{
    cplx others = {0, 0}; /* their correlation between the symbols, over the whole disturbance */
    for (int p = 0; p < n_peaks; p++)
        if (p != own) others = c_add(others, c_scale(turns[p], side_lobe_power(finder, &peaks[p], peaks[own].bin)));
    others = c_scale(others, BLEND_TRUST / (peaks[own].leakage_power + TINY_POWER));
    blend[0] = c_sub((cplx){1, 0}, c_conj_mul(turns[own], others));
    blend[1] = c_conj(c_sub(turns[own], others));
}

/* Sets the shift modulo 1, and the centre of the user's lobe. */
static void scan(const radar_setup *radar, const doppler_search *search, const cplx *blend, int bin, sa_user *user)
{
    /* The gathered energy is a sinusoid in the shift, so a grid of four gives its peak exactly. */
    const cplx swing = radar->kernels->doppler_scan(&search->spectra, blend, bin, search->reach,
                                                    window_of(search, CENTRE_FLAT, CENTRE_EDGE), (float)search->lobe,
                                                    window_of(search, SEARCH_FLAT, SEARCH_EDGE), search->power, &user->centre);
    user->fraction = wrapped(rough_turns(swing) - radar->half_bin);
}

static void sample_bins(const radar_setup *radar, const doppler_search *search, double doppler, sa_user *user)
{
    const double shift = doppler + radar->half_bin;
    user->first_subcarrier = nearest_int(user->centre - shift + 0.5) - user->bins.count / 2;
    user->bins.first = user->first_subcarrier + shift;
    radar->kernels->resample_clean(&search->spectra, user->bins.first, user->bins.count, user->bins.z);
}

/* Notes the user's leakage for the weaker ones. */
static void add_leaker(const radar_setup *radar, doppler_search *search, sa_user *user)
{
    leaker *own = &search->spectra.leakers[search->spectra.n_leakers++];
    own->bin = user->bins.first + user->bins.count / 4 * 2; /* an even entry, where the rim's alternating sign is + */
    for (int symbol = 0; symbol < radar->config.n_symbols; symbol++) {
        radar->kernels->window_edge(user->bins.z[symbol], (float)(user->bins.first - user->centre),
                                    window_of(search, RIM_EDGE / 2, RIM_EDGE), user->bins.count, user->rim[symbol]);
        own->rim[symbol][0] = (float)user->rim[symbol][0].re;
        own->rim[symbol][1] = (float)user->rim[symbol][0].im;
    }
}

void rbdsp_search_dopplers(const radar_setup *radar, doppler_search *search, const peak_finder *finder, const peak *peaks,
                           int n_peaks, sa_user *users)
{
    const bool two_symbols = radar->config.n_symbols == 2;
    for (int p = 0; two_symbols && p < n_peaks; p++)
        search->turns[p] = turn_between_symbols(&search->spectra, peaks[p].bin, finder->spectrum.reach);
    search->spectra.n_leakers = 0;
    for (int p = 0; p < n_peaks; p++) {
        sa_user *user = &users[p];
        cplx blend[2];
        const bool repeats = two_symbols && c_power(search->turns[p]) > 0;
        if (repeats) blend_symbols(finder, peaks, search->turns, n_peaks, p, blend);
        scan(radar, search, repeats ? blend : NULL, peaks[p].bin, user);
        if (two_symbols) {
            sample_bins(radar, search, user->fraction, user);
            user->choice = rbdsp_choose_whole_shift(radar, user, search->lobe);
        }
        user->echo.doppler =
            clamp(two_symbols ? user->choice.doppler : user->fraction, -radar->max_doppler, radar->max_doppler);
        sample_bins(radar, search, user->echo.doppler, user);
        add_leaker(radar, search, user);
    }
}
