#include "ripple.h"

#include <float.h>

/* Points a ripple in the two scans, points a scan, and scans in a row. */
enum { COARSE_POINTS = 4, FINE_POINTS = 32, MOST_POINTS = 256, MOST_MOVES = 6 };

void rbdsp_ripple_scanner_create(radar_setup *radar, ripple_scanner *scanner)
{
    const int count = radar->config.n_subcarriers;
    scanner->subcarriers = ARENA_ARRAY(&radar->memory, int32_t, count);
    for (int i = 0; scanner->subcarriers && i < count; i++) scanner->subcarriers[i] = radar->first_subcarrier + i;
    scanner->replica = rbdsp_arena_split(&radar->memory, count);
    scanner->product = rbdsp_arena_split(&radar->memory, count + 64);
    scanner->profile = ARENA_ARRAY(&radar->memory, float, MOST_POINTS);
}

/* The spectrum times the conjugate of the echo's, summed over symbols. */
static void despread(const radar_setup *radar, const matcher *row, const ripple_scanner *scanner, const echo *user,
                     echo_shape shape)
{
    const kernel_table *k = radar->kernels;
    const int first = radar->first_subcarrier, count = radar->config.n_subcarriers;
    for (int symbol = 0; symbol < radar->config.n_symbols; symbol++) {
        shape.delay = make_ramp(-user->doppler * symbol_time(radar, symbol), user->delay);
        k->echo_spectrum(&shape, NULL, split_at(radar->conj_pilots, symbol * radar->pilot_stride + first),
                         scanner->subcarriers, user->origin, 0, 0, count, 1, &scanner->replica);
        k->resample(&row->spectra[symbol], first + radar->half_bin + user->doppler, count, row->bins);
        k->multiply(scanner->replica, row->bins, symbol > 0, count, scanner->product);
    }
}

/* The top of the parabola through point `at` and its neighbours. */
static double summit(const float *profile, int at, double *offset)
{
    const double slope = (profile[at + 1] - profile[at - 1]) / 2.0;
    const double bend = 2.0 * profile[at] - profile[at + 1] - profile[at - 1];
    *offset = bend > 0 ? slope / bend : 0;
    return profile[at] + slope * *offset / 2;
}

/* A stretch of the match against delay. Delays count from the despread echo's. */
typedef struct {
    double first, spacing;
    int count;
    double place;      /* of the highest summit */
    double heights[2]; /* of it and the next; the stretch's ends count as they are */
    double bend;       /* the second difference there */
} stretch;

static void find_summits(const float *profile, stretch *scan)
{
    double *heights = scan->heights;
    heights[0] = heights[1] = scan->bend = 0;
    for (int i = 0; i < scan->count; i++) {
        const bool inner = i > 0 && i < scan->count - 1;
        if ((i > 0 && profile[i] < profile[i - 1]) || (i < scan->count - 1 && profile[i] <= profile[i + 1])) continue;
        double offset = 0;
        const double height = inner ? summit(profile, i, &offset) : profile[i];
        heights[1] = larger(heights[1], smaller(height, heights[0]));
        if (height <= heights[0]) continue;
        heights[0] = height;
        scan->place = scan->first + (i + offset) * scan->spacing;
        scan->bend = inner ? 2.0 * profile[i] - profile[i - 1] - profile[i + 1] : 0;
    }
}

/* Scans around `centre`, and moves on while the highest summit is within a ripple of an end. */
static stretch follow_summits(const radar_setup *radar, const ripple_scanner *scanner, double centre, int per_ripple,
                              int count)
{
    const int n_subcarriers = radar->config.n_subcarriers;
    stretch scan = {.spacing = 1.0 / (per_ripple * n_subcarriers), .count = count, .place = centre};
    for (int move = 0; move <= MOST_MOVES; move++) {
        centre = scan.place;
        scan.first = centre - (count - 1) / 2.0 * scan.spacing;
        radar->kernels->delay_profile(scanner->product, n_subcarriers, scan.first, scan.spacing, count,
                                     scanner->profile);
        find_summits(scanner->profile, &scan);
        if (fabs(scan.place - centre) < (count / 2 - 1.25 * per_ripple) * scan.spacing) break;
    }
    return scan;
}

/* The delay's second moment about the highest summit, under the likelihood. */
static double spread_of(const ripple_scanner *scanner, const stretch *scan, double total_snr)
{
    double mass = 0, moment = 0;
    for (int i = 0; i < scan->count; i++) {
        const double loss = (1 - scanner->profile[i] / scan->heights[0]) * total_snr;
        const double weight = loss < 20 ? exp(-larger(loss, 0)) : 0;
        mass += weight;
        moment += weight * square(scan->first + i * scan->spacing - scan->place);
    }
    return moment / larger(mass, 1);
}

ripple_doubt rbdsp_scan_ripples(const radar_setup *radar, const matcher *row, const ripple_scanner *scanner,
                                double reach, double noise_power, candidate *entry)
{
    /* The window's estimate is good to this many samples: the bandwidth of its echo is 0.8 lobe. */
    const double total_snr = entry->energy / noise_power;
    const double window_std = radar->config.n_subcarriers / (sqrt(2 * total_snr) * TWO_PI * 0.8 * radar->lobe_bins);
    const int count = padded((int)smaller(2 * COARSE_POINTS * larger(5 * window_std, reach), MOST_POINTS));
    despread(radar, row, scanner, &entry->user, shape_of(radar, &entry->user));
    stretch scan = follow_summits(radar, scanner, 0, COARSE_POINTS, count);
    if (!(scan.heights[0] > 0)) return (ripple_doubt){0, 1. / 12, false};
    double variance = spread_of(scanner, &scan, total_snr);

    /* Near the band's edge the ripples are deep, and so few points misjudge their heights. */
    const bool deep =
        scan.heights[0] - scan.heights[1] < 0.2 * scan.bend && scan.bend * total_snr > 5 * scan.heights[0];
    if (deep) {
        scan = follow_summits(radar, scanner, scan.place, FINE_POINTS, MOST_POINTS);
        variance = larger(spread_of(scanner, &scan, total_snr), window_std > 1 ? variance : 0);
    }
    entry->user.delay += scan.place;
    const double gap = scan.heights[1] > 0 ? (1 - scan.heights[1] / scan.heights[0]) * entry->energy : INFINITY;
    return (ripple_doubt){gap, variance, deep};
}

/* The profile's mean for noise of unit power, with the pilots alone divided out. */
static double noise_gain(const radar_setup *radar)
{
    const int count = radar->config.n_subcarriers;
    return (double)radar->kernels->mean_below(radar->pilot_power + radar->first_subcarrier, FLT_MAX, count) * count *
           radar->dft.length;
}

double rbdsp_power_at_ends(const radar_setup *radar, const matcher *row, const ripple_scanner *scanner, const echo *user)
{
    enum { POINTS = 16 };
    const int count = radar->config.n_subcarriers;
    const double spacing = 0.5 / count;
    despread(radar, row, scanner, user, (echo_shape){.n_tx = 1});
    double most = 0;
    for (int side = -1; side <= 1; side += 2) {
        const double first = (side * burst_length(radar, user->u) - (POINTS - 1) * spacing) / 2;
        radar->kernels->delay_profile(scanner->product, count, first, spacing, POINTS, scanner->profile);
        for (int i = 0; i < POINTS; i++) most = larger(most, scanner->profile[i]);
    }
    return most / noise_gain(radar);
}

burst_power rbdsp_burst_power(const radar_setup *radar, const matcher *row, const ripple_scanner *scanner,
                              const echo *user)
{
    const double burst = burst_length(radar, user->u), spans[2] = {burst, 1 - burst}, gain = noise_gain(radar);
    double means[2], variance = 0;
    despread(radar, row, scanner, user, (echo_shape){.n_tx = 1});
    for (int side = 0; side < 2; side++) {
        const double spacing = spans[side] / MOST_POINTS, first = (side ? burst + spacing : spacing - burst) / 2;
        radar->kernels->delay_profile(scanner->product, radar->config.n_subcarriers, first, spacing, MOST_POINTS,
                                     scanner->profile);
        means[side] = radar->kernels->mean_below(scanner->profile, FLT_MAX, MOST_POINTS) / gain;
        variance += 1 / smaller(spans[side] * radar->n_lit, MOST_POINTS);
    }
    return (burst_power){means[0], means[1], sqrt(variance)};
}
