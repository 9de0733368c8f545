/* SA1O and SA2O: for each peak, the Doppler shift that gathers most energy into the user's bins, then the
 * codebook's angle and the delay from phase ratios.
 *
 * A shift breaks the symbol's periodicity, so a user leaks into far bins in proportion to its signal at the
 * symbol's edge. That leakage is what the search minimises, and what misleads it for a weaker user. Users
 * are therefore taken strongest first, and each one's leakage is subtracted from those after it. */
#include "fft/half_bins.h"
#include "methods/method.h"
#include "peaks.h"

enum { MAX_SYMBOLS = 2 };

/* Half-widths in main lobes. */
#define SEARCH_FLAT 1.0
#define SEARCH_EDGE 4.6
#define CENTRE_EDGE 3.0
#define RIM_EDGE 3.4
#define LOBE_EDGE 1.15

/* The shift's error for each bin by which the frequency at the symbol's edge is off the window's centre. */
#define OFF_CENTRE_ERROR 0.03
/* And its error from the user's own side lobes, which random pilots make look like leakage. */
#define ROUGH_PILOT_ERROR 0.04
/* In variances: the next whole shift is then e^(SAFE_MARGIN/2) times less likely. */
#define SAFE_MARGIN 12
/* Keeps the blend from chasing a null when two users turn alike. */
#define BLEND_TRUST 0.99
/* The main lobe, in bins, for which the error model's constants were fitted to simulated scenes. */
#define USUAL_LOBE 2.25

/* Bins one apart, from `first`, in each symbol. */
typedef struct {
    double first;
    int count;
    split z[MAX_SYMBOLS];
} lattice;

typedef struct {
    peak_finder finder;
    clean_spectra spectra; /* its leakers are the users measured so far */
    float unboost[2]; /* the middle and side taps that turn `whole` back into nearly the plain spectrum */
    half_bin_plan half_bins;
    lattice user;
    double lobe;
    peak peaks[RBDSP_MAX_TARGETS];
    cplx turns[RBDSP_MAX_TARGETS]; /* each peak's second symbol over its first; 0 if the pilots differ */
    int n_peaks, search_reach;
    float *search_power;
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
    const rbdsp_config *config = &radar->config;
    single_antenna *sa = *state = ARENA_ARRAY(&radar->memory, single_antenna, 1);
    if (!sa) return RBDSP_ERROR_MEMORY;
    rbdsp_peak_finder_create(radar, &sa->finder);
    sa->lobe = clamp(radar->lobe_bins, 1.5, larger(1.5, radar->dft.length / (3 * SEARCH_EDGE)));
    rbdsp_half_bins_create(&sa->half_bins, &radar->dft, &radar->memory);
    fit_unboost(radar, sa->unboost);
    sa->user.count = 2 * (int)(RIM_EDGE * sa->lobe + 0.5);
    sa->search_reach = (int)((SEARCH_EDGE + 1) * sa->lobe + 1);
    sa->search_power = ARENA_ARRAY(&radar->memory, float, 4 * padded(2 * sa->search_reach));
    sa->spectra.n_symbols = config->n_symbols;
    sa->spectra.length = radar->dft.length;
    for (int symbol = 0; symbol < config->n_symbols; symbol++) {
        sa->spectra.symbols[symbol] = rbdsp_fine_spectrum_create(&radar->taps, &radar->dft, &radar->memory);
        sa->user.z[symbol] = rbdsp_arena_split(&radar->memory, sa->user.count + MAX_LANES);
    }
    return RBDSP_OK;
}

static bin_window window_of(const single_antenna *sa, double flat_lobes, double edge_lobes)
{
    return (bin_window){(float)(flat_lobes * sa->lobe), (float)(edge_lobes * sa->lobe)};
}

/* c_turns() to 3e-7, in a third of the time. */
static double rough_turns(cplx z)
{
    const double re = fabs(z.re), im = fabs(z.im), x = smaller(re, im) / (larger(re, im) + 1e-300), y = x * x;
    const double octant = x * (0.159150883 - 0.0529298915 * y +
                               y * y * (0.0307543519 - 0.0184189127 * y + y * y * (0.00826818398 - 0.00182484029 * y)));
    const double quadrant = 0.125 - copysign(0.125 - octant, re - im);
    return copysign(0.25 - copysign(0.25 - quadrant, z.re), z.im);
}

static cplx turn_between_symbols(const single_antenna *sa, int bin)
{
    cplx turn = {0, 0};
    double energy[2] = {1e-30, 1e-30};
    for (int k = bin - sa->finder.spectrum.reach; k <= bin + sa->finder.spectrum.reach; k++) {
        const cplx before = split_get(sa->spectra.symbols[0].whole, k);
        const cplx after = split_get(sa->spectra.symbols[1].whole, k);
        turn = c_add(turn, c_conj_mul(before, after));
        energy[0] += c_power(before);
        energy[1] += c_power(after);
    }
    return c_power(turn) > 0.9 * energy[0] * energy[1] ? c_scale(turn, 1 / sqrt(c_power(turn))) : (cplx){0, 0};
}

/* Under repeated pilots a user's second symbol is its first, turned, side lobes and all. The two then act as an
 * array of two antennas, and the minimum-variance blend of them suppresses the other users. */
static void blend_symbols(const radar_setup *radar, const single_antenna *sa, int own, cplx blend[2])
{
    const peak *found = &sa->peaks[own];
    cplx others = {0, 0}; /* their correlation between the symbols, over the whole disturbance */
    for (int p = 0; p < sa->n_peaks; p++) {
        if (p == own) continue;
        const double power = rbdsp_side_lobe_power(radar, &sa->finder, &sa->peaks[p], found->bin);
        others = c_add(others, c_scale(sa->turns[p], BLEND_TRUST * power / (found->leakage_power + 1e-30)));
    }
    blend[0] = c_sub((cplx){1, 0}, c_conj_mul(sa->turns[own], others));
    blend[1] = c_conj(c_sub(sa->turns[own], others));
}

/* Returns the shift modulo 1, and the centre of the user's lobe. */
static double search_doppler(const radar_setup *radar, single_antenna *sa, int own, double *centre)
{
    cplx blend[2];
    const int repeats = radar->config.n_symbols == 2 && c_power(sa->turns[own]) > 0;
    if (repeats) blend_symbols(radar, sa, own, blend);
    /* Under a smooth window the energy is a sinusoid in the shift, so a grid of four gives its peak exactly. */
    const cplx swing = radar->kernels->doppler_scan(
        &sa->spectra, repeats ? blend : NULL, sa->peaks[own].bin, sa->search_reach,
        window_of(sa, 0.6 * CENTRE_EDGE, CENTRE_EDGE), (float)sa->lobe, window_of(sa, SEARCH_FLAT, SEARCH_EDGE),
        sa->search_power, centre);
    return wrapped(rough_turns(swing) - radar->half_bin);
}

/* Samples the user's bins at this shift. Returns the subcarrier that the first of them holds. */
static int sample_user(const radar_setup *radar, single_antenna *sa, double centre, double doppler)
{
    const double shift = doppler + radar->half_bin;
    const int first = nearest_int(centre - shift + 0.5) - sa->user.count / 2;
    sa->user.first = first + shift;
    radar->kernels->resample_clean(&sa->spectra, sa->user.first, sa->user.count, sa->user.z);
    return first;
}

/* The lattice's entries within the main lobe, as [from, to). */
static void main_lobe(const single_antenna *sa, double centre, int *from, int *to)
{
    const double middle = centre - sa->user.first, reach = LOBE_EDGE * sa->lobe;
    *from = max_int(0, nearest_int(middle - reach + 0.5));
    *to = min_int(sa->user.count, nearest_int(middle + reach + 0.5));
}

/* Entry i of the lattice, matched to the pilot of subcarrier k; the spectrum is circular, the band is not. */
static cplx despread(const radar_setup *radar, const single_antenna *sa, int symbol, int i, int k)
{
    if (k < radar->first_subcarrier || k >= radar->end_subcarrier) return (cplx){0, 0};
    return c_conj_mul(split_get(radar->pilots, symbol * radar->pilot_stride + k), split_get(sa->user.z[symbol], i));
}

/* `subcarrier` is that of the lattice's middle; a lobe shifted across the spectrum's edge belongs to the far end. */
static int lap_of(const radar_setup *radar, double subcarrier)
{
    return radar->dft.length * nearest_int((subcarrier + radar->half_bin) / radar->dft.length);
}

typedef struct {
    double doppler, unlikeness;  /* 0 if one symbol is the other, turned */
    double disagreement, margin; /* with the one-symbol shift: its own, and the next candidate's beyond it */
} two_symbol_choice;

/* The phase between symbols gives doppler·T modulo 1. Take the candidate that agrees best with `fraction`,
 * and, where the symbols' pilots differ, under which the two symbols look most alike. */
static two_symbol_choice resolve_integer(const radar_setup *radar, single_antenna *sa, double centre, double fraction)
{
    const double period = radar->symbol_period;
    const int first = sample_user(radar, sa, centre, fraction), reach = (int)(radar->max_doppler + 1);
    int from, to;
    main_lobe(sa, centre, &from, &to);
    two_symbol_choice best = {0};
    double best_cost = INFINITY, next_cost = INFINITY;
    for (int whole = -reach; whole <= reach; whole++) {
        if (fabs(fraction + whole) > radar->max_doppler + 0.5) continue;
        const int start = first - whole - lap_of(radar, centre - fraction - whole - radar->half_bin);
        const int low = max_int(from, radar->first_subcarrier - start), high = min_int(to, radar->end_subcarrier - start);
        cplx turn = {0, 0};
        double energy[2] = {0, 0};
        if (low < high) {
            const split z[2] = {split_at(sa->user.z[0], low), split_at(sa->user.z[1], low)};
            const split row = split_at(radar->pilots, start + low), pilots[2] = {row, split_at(row, radar->pilot_stride)};
            turn = radar->kernels->compare_symbols(z, pilots, high - low, energy);
        }
        const double unlike = larger(0, 1 - c_power(turn) / ((energy[0] + 1e-30) * (energy[1] + 1e-30)));
        const double miss = wrapped(rough_turns(turn) - (fraction + whole) * period) / period;
        /* Candidates are closer together than one subcarrier, so one whole shift may have two. */
        const double misses[2] = {miss, miss - copysign(1 / period, miss)};
        for (int side = 0; side < 2 && fabs(misses[side]) <= 0.5; side++) {
            const double doppler = fraction + whole + misses[side];
            const double excess = larger(0, fabs(doppler) - radar->max_doppler);
            const double cost = square(misses[side]) + 0.2 * unlike + 100 * square(excess);
            next_cost = smaller(next_cost, larger(cost, best_cost));
            if (cost < best_cost) {
                best = (two_symbol_choice){doppler, unlike, fabs(misses[side]), 0};
                best_cost = cost;
            }
        }
    }
    best.margin = next_cost - best_cost;
    return best;
}

/* Notes the user's leakage for the weaker ones. Returns the variance of its one-symbol shift. */
static double note_leakage(const radar_setup *radar, single_antenna *sa, double centre, double leakage_power,
                           double lobe_energy)
{
    leaker *own = &sa->spectra.leakers[sa->spectra.n_leakers++];
    const int middle = sa->user.count / 4 * 2;
    double rim_power = 1e-30, off_centre = 0;
    own->bin = sa->user.first + middle;
    for (int symbol = 0; symbol < radar->config.n_symbols; symbol++) {
        cplx sums[2];
        radar->kernels->window_edge(sa->user.z[symbol], (float)(sa->user.first - centre),
                                   window_of(sa, RIM_EDGE / 2, RIM_EDGE), sa->user.count, sums);
        own->rim[symbol][0] = (float)sums[0].re;
        own->rim[symbol][1] = (float)sums[0].im;
        rim_power += c_power(sums[0]);
        off_centre += square(c_conj_mul(sums[0], sums[1]).re) / (c_power(sums[0]) + 1e-30);
    }
    /* The shift is the jump in phase across the symbol's edge: unknown when the user has no signal there. */
    const double width = sa->lobe / USUAL_LOBE;
    const double disturbance = 4 * RIM_EDGE * sa->lobe * larger(width, 1) * leakage_power / square(TWO_PI) +
                               square(OFF_CENTRE_ERROR / width) * off_centre +
                               square(ROUGH_PILOT_ERROR) * radar->pilot_roughness * lobe_energy;
    const double faintness = square(0.02 * sa->lobe * lobe_energy / rim_power);
    return smaller(disturbance / rim_power + square(faintness) + 1e-6, 1. / 12);
}

static rbdsp_target measure(const radar_setup *radar, single_antenna *sa, int own)
{
    const peak *found = &sa->peaks[own];
    const int n_symbols = radar->config.n_symbols;
    double centre, doppler = search_doppler(radar, sa, own, &centre);
    const double searched_size = fabs(doppler);
    two_symbol_choice choice = {0};
    if (n_symbols == 2) {
        choice = resolve_integer(radar, sa, centre, doppler);
        doppler = choice.doppler;
    }
    doppler = clamp(doppler, -radar->max_doppler, radar->max_doppler);
    const int start = sample_user(radar, sa, centre, doppler) - lap_of(radar, centre - doppler - radar->half_bin);

    /* The strongest subcarrier gives the angle, and the turn from each to the next the delay. */
    int from, to, best = sa->user.count / 2;
    main_lobe(sa, centre, &from, &to);
    cplx turn = {0, 0}, previous[MAX_SYMBOLS] = {{0, 0}, {0, 0}};
    double best_power = 0, lobe_energy = 1e-30;
    for (int i = from; i < to; i++) {
        double power = 0;
        for (int symbol = 0; symbol < n_symbols; symbol++) {
            const cplx value = despread(radar, sa, symbol, i, start + i);
            turn = c_add(turn, c_conj_mul(value, previous[symbol]));
            previous[symbol] = value;
            power += c_power(value);
            lobe_energy += c_power(split_get(sa->user.z[symbol], i));
        }
        if (power == 0 || power <= best_power * square(radar->pilot_power[start + i])) continue;
        best_power = power / square(radar->pilot_power[start + i]);
        best = i;
    }
    const int subcarrier = clamp_int(start + best, radar->first_subcarrier, radar->end_subcarrier - 1);
    echo user = {u_at(radar, subcarrier), rough_turns(turn), doppler, {0, 0}, subcarrier};
    for (int symbol = 0; symbol < n_symbols; symbol++) {
        const cplx value = despread(radar, sa, symbol, best, subcarrier);
        const cplx back = n_symbols > 1 ? phasor(-doppler * symbol_time(radar, symbol)) : (cplx){1, 0};
        user.gain = c_add(user.gain, c_mul(value, back));
    }
    user.gain = c_scale(user.gain, 1 / (radar->dft.length * (radar->pilot_power[subcarrier] + 1e-30)));

    const double relative_leakage = found->leakage_power * n_symbols / lobe_energy;
    double doppler_variance = note_leakage(radar, sa, centre, found->leakage_power, lobe_energy);
    /* One symbol cannot tell a shift near one limit from its alias near the other. */
    const double alias_excess = 1 - searched_size - radar->max_doppler;
    int ambiguous = doppler_variance > square(0.12) || square(larger(alias_excess, 0)) < 6 * doppler_variance;
    if (n_symbols == 2) {
        /* Squared disagreements differ by the margin; noise must not be able to reverse that. */
        ambiguous = choice.margin < larger(SAFE_MARGIN * doppler_variance, 4 * square(choice.disagreement));
        const double phase_variance = (choice.unlikeness + relative_leakage) / (3 * square(TWO_PI));
        doppler_variance = ambiguous ? square(radar->max_doppler) / 3 : phase_variance / square(radar->symbol_period);
    }
    const double u_step = 2 * beam_step(radar, user.u), spread = square(radar->lobe_bins) * relative_leakage;
    /* A wrong shift mixes neighbouring subcarriers, which turns them only if their pilots differ. */
    const double mixing = radar->pilot_roughness * doppler_variance * (0.25 + 15 * doppler_variance);
    const double turn_variance = square(USUAL_LOBE / sa->lobe) * (square(0.001) + 0.6 * relative_leakage + mixing);
    const echo_quality quality = {
        .u_variance = square(u_step) * (1. / 12 + spread + doppler_variance),
        .delay_variance = turn_variance / square(TWO_PI),
        .doppler_variance = doppler_variance,
        .noise_power = sa->finder.noise_power / radar->dft.length,
        .flags = found->flags | (ambiguous ? RBDSP_FLAG_DOPPLER_AMBIGUOUS : 0),
    };
    return rbdsp_target_of(radar, &user, &quality);
}

/* The first of a fine spectrum's two transforms is enough to find the peaks. */
static void find_peaks(const radar_setup *radar, single_antenna *sa, int n_targets)
{
    const power_spectrum *spectrum = &sa->finder.spectrum;
    for (int symbol = 0; symbol < radar->config.n_symbols; symbol++) {
        const split whole = sa->spectra.symbols[symbol].whole;
        rbdsp_transform_forward(&radar->dft, split_at(radar->frame, symbol * radar->dft.n_slots), radar->taps.whole_weight,
                                whole);
        radar->kernels->smoothed_power(split_at(whole, spectrum->first), sa->unboost[0], sa->unboost[1], symbol > 0,
                                      spectrum->span, spectrum->power);
    }
    sa->n_peaks = rbdsp_find_peaks(radar, &sa->finder, n_targets, sa->peaks);
}

static void fill_half_bins(const radar_setup *radar, single_antenna *sa)
{
    int centres[RBDSP_MAX_TARGETS];
    for (int p = 0; p < sa->n_peaks; p++) centres[p] = sa->peaks[p].bin;
    for (int symbol = 0; symbol < radar->config.n_symbols; symbol++)
        rbdsp_half_bins_fill(&sa->half_bins, &radar->taps, &radar->dft, split_at(radar->frame, symbol * radar->dft.n_slots),
                             centres, sa->n_peaks, sa->search_reach + TAPS / 2, &sa->spectra.symbols[symbol]);
}

static int execute(const radar_setup *radar, void *state, int n_targets, const rbdsp_target *near, int n_near,
                   rbdsp_target *found)
{
    (void)near, (void)n_near;
    single_antenna *sa = state;
    find_peaks(radar, sa, n_targets);
    if (sa->n_peaks == 0) return 0;
    fill_half_bins(radar, sa);
    if (radar->config.n_symbols == 2)
        for (int p = 0; p < sa->n_peaks; p++) sa->turns[p] = turn_between_symbols(sa, sa->peaks[p].bin);
    sa->spectra.n_leakers = 0;
    for (int p = 0; p < sa->n_peaks; p++) found[p] = measure(radar, sa, p);
    return sa->n_peaks;
}

const method_table rbdsp_single_antenna = {create, execute};
