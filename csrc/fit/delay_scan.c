#include "delay_scan.h"

#include <float.h>

#include "model/template.h"
#include "separation.h"

/* Points a sample in the two scans, points a scan, and scans in a row. */
enum { COARSE_POINTS = 4, FINE_POINTS = 32, MOST_POINTS = 256, MOST_MOVES = 6 };
/* The kernel reads zeros up to a multiple of this. */
enum { TAIL_BLOCK = 64 };

/* The rms bandwidth of an echo within the search's window, in lobes. */
#define WINDOW_BANDWIDTH 0.8
/* The scan covers this many deviations of the window's estimate. */
#define SCAN_DEVIATIONS 5.0
/* A maximum within this many samples of a scan's end may have a higher one beyond. */
#define END_SAMPLES 1.25
/* In noise powers: a delay that fits this much worse has no weight. */
#define MOST_LOSS 20.0
/* The coarse scan can misjudge a height by this share of its second difference. That matters once the latter is worth
 * this many noise powers. */
#define COARSE_ERROR 0.2
#define LEAST_DEPTH 5.0

void rbdsp_delay_scanner_create(radar_setup *radar, delay_scanner *scanner)
{
    const size_t count = (size_t)radar->stream->most_oversampling * radar->config.n_subcarriers + TAIL_BLOCK;
    scanner->replica = rbdsp_arena_split(&radar->memory, count);
    scanner->product = rbdsp_arena_split(&radar->memory, count);
    scanner->profile = ARENA_ARRAY(&radar->memory, float, MOST_POINTS);
}

static void clear_tail(const radar_setup *radar, const delay_scanner *scanner)
{
    for (int i = radar->stream->n_bins; i % TAIL_BLOCK; i++) split_set(scanner->product, i, (cplx){0, 0});
}

static void despread(const radar_setup *radar, const search_row *row, const delay_scanner *scanner, double doppler)
{
    rbdsp_despread(radar, row, doppler, radar->stream->first_bin, radar->stream->n_bins, scanner->product, (split){0});
    clear_tail(radar, scanner);
}

/* Of scanner->product, at `count` delays from `first`, in symbols. */
static void fill_profile(const radar_setup *radar, const delay_scanner *scanner, double first, double spacing, int count)
{
    const sent_stream *stream = radar->stream;
    radar->kernels->delay_profile(scanner->product, stream->n_bins, first / stream->oversampling,
                                  spacing / stream->oversampling, count, scanner->profile);
    charge(radar->work, DELAY_SUM_COST * stream->n_bins * count);
}

/* The top of the parabola through point `at` and its neighbours. */
static double vertex(const float *profile, int at, double *offset)
{
    const double slope = (profile[at + 1] - profile[at - 1]) / 2.0;
    const double bend = 2.0 * profile[at] - profile[at + 1] - profile[at - 1];
    *offset = bend > 0 ? slope / bend : 0;
    return profile[at] + slope * *offset / 2;
}

/* A stretch of the match against delay. Delays count from the candidate's. */
typedef struct {
    double first, spacing;
    int count;
    double place;      /* of the highest local maximum */
    double heights[2]; /* of it and the next; the stretch's ends count as they are */
    double bend;       /* the second difference there */
} stretch;

static void find_maxima(const float *profile, stretch *scan)
{
    double *heights = scan->heights;
    heights[0] = heights[1] = scan->bend = 0;
    for (int i = 0; i < scan->count; i++) {
        const bool inner = i > 0 && i < scan->count - 1;
        if ((i > 0 && profile[i] < profile[i - 1]) || (i < scan->count - 1 && profile[i] <= profile[i + 1])) continue;
        double offset = 0;
        const double height = inner ? vertex(profile, i, &offset) : profile[i];
        heights[1] = larger(heights[1], smaller(height, heights[0]));
        if (height <= heights[0]) continue;
        heights[0] = height;
        scan->place = scan->first + (i + offset) * scan->spacing;
        scan->bend = inner ? 2.0 * profile[i] - profile[i - 1] - profile[i + 1] : 0;
    }
}

/* Scans around `centre`, and moves on while the highest maximum is near an end. `growth` is that of the log of the echo's
 * own energy with delay. */
static stretch follow_maxima(const radar_setup *radar, const delay_scanner *scanner, double centre, double growth,
                             int per_sample, int count)
{
    stretch scan = {.spacing = 1.0 / (per_sample * radar->config.n_subcarriers), .count = count, .place = centre};
    for (int move = 0; move <= MOST_MOVES && !(move && exhausted(radar->work)); move++) {
        centre = scan.place;
        scan.first = centre - (count - 1) / 2.0 * scan.spacing;
        fill_profile(radar, scanner, scan.first, scan.spacing, count);
        for (int i = 0; growth != 0 && i < count; i++)
            scanner->profile[i] /= (float)clamp(1 + growth * (scan.first + i * scan.spacing), 0.5, 2);
        find_maxima(scanner->profile, &scan);
        if (fabs(scan.place - centre) < (count / 2 - END_SAMPLES * per_sample) * scan.spacing) break;
    }
    return scan;
}

/* The delay's second moment about the highest maximum, under the likelihood. */
static double spread_of(const delay_scanner *scanner, const stretch *scan, double total_snr)
{
    double mass = 0, moment = 0;
    for (int i = 0; i < scan->count; i++) {
        const double loss = (1 - scanner->profile[i] / scan->heights[0]) * total_snr;
        const double weight = loss < MOST_LOSS ? exp(-larger(loss, 0)) : 0;
        mass += weight;
        moment += weight * square(scan->first + i * scan->spacing - scan->place);
    }
    return moment / larger(mass, 1);
}

double rbdsp_window_delay_std(const radar_setup *radar, double total_snr)
{
    return radar->config.n_subcarriers / (sqrt(2 * total_snr) * TWO_PI * WINDOW_BANDWIDTH * radar->lobe_bins);
}

delay_doubt rbdsp_scan_delays(const radar_setup *radar, const search_row *row, const delay_scanner *scanner, double reach,
                              double noise_power, candidate *entry)
{
    const sent_stream *stream = radar->stream;
    const double total_snr = entry->energy / noise_power;
    const double window_std = rbdsp_window_delay_std(radar, total_snr);
    const int count = padded((int)smaller(2 * COARSE_POINTS * larger(SCAN_DEVIATIONS * window_std, reach), MOST_POINTS));
    const double growth =
        rbdsp_energy_slope(radar, &entry->user, row->window) * c_power(entry->user.gain) / (entry->energy + 1e-300);
    rbdsp_template(radar, &entry->user, stream->first_bin, stream->n_bins, 1, &scanner->replica);
    despread(radar, row, scanner, entry->user.doppler);
    /* Exchanging re and im conjugates a number, but for a factor j that the power does not show. */
    radar->kernels->multiply(scanner->product, split_swapped(scanner->replica), 0, stream->n_bins, scanner->product);
    stretch scan = follow_maxima(radar, scanner, 0, growth, COARSE_POINTS, count);
    if (!(scan.heights[0] > 0)) return (delay_doubt){0, 1. / 12, false};
    double variance = spread_of(scanner, &scan, total_snr);

    const bool deep =
        scan.heights[0] - scan.heights[1] < COARSE_ERROR * scan.bend && scan.bend * total_snr > LEAST_DEPTH * scan.heights[0];
    if (deep) {
        scan = follow_maxima(radar, scanner, scan.place, growth, FINE_POINTS, MOST_POINTS);
        variance = larger(spread_of(scanner, &scan, total_snr), window_std > 1 ? variance : 0);
    }
    double lower, upper;
    delay_room(radar, &entry->user, 1, &lower, &upper);
    entry->user.delay += clamp(scan.place, lower, upper);
    const double gap = scan.heights[1] > 0 ? (1 - scan.heights[1] / scan.heights[0]) * entry->energy : INFINITY;
    return (delay_doubt){gap, variance, deep};
}

/* The profile's mean for noise of unit power, with the reference alone divided out. */
static double noise_gain(const radar_setup *radar)
{
    const sent_stream *stream = radar->stream;
    return (double)radar->kernels->mean_below(stream->power + stream->first_bin, FLT_MAX, stream->n_bins) * stream->n_bins *
               radar->dft.length + 1e-300;
}

double rbdsp_power_at_ends(const radar_setup *radar, const search_row *row, const delay_scanner *scanner, const echo *user)
{
    enum { POINTS = 16 };
    const double spacing = 0.5 / radar->config.n_subcarriers;
    despread(radar, row, scanner, user->doppler);
    double most = 0;
    for (int side = -1; side <= 1; side += 2) {
        fill_profile(radar, scanner, user->delay + (side * burst_length(radar, user->u) - (POINTS - 1) * spacing) / 2, spacing,
                     POINTS);
        for (int i = 0; i < POINTS; i++) most = larger(most, scanner->profile[i]);
    }
    return most / noise_gain(radar);
}

burst_power rbdsp_burst_power(const radar_setup *radar, const search_row *row, const delay_scanner *scanner, const echo *user)
{
    const double burst = burst_length(radar, user->u), spans[2] = {burst, 1 - burst}, gain = noise_gain(radar);
    double means[2], variance = 0;
    despread(radar, row, scanner, user->doppler);
    for (int side = 0; side < 2; side++) {
        const double spacing = spans[side] / MOST_POINTS, first = (side ? burst + spacing : spacing - burst) / 2;
        fill_profile(radar, scanner, user->delay + first, spacing, MOST_POINTS);
        means[side] = radar->kernels->mean_below(scanner->profile, FLT_MAX, MOST_POINTS) / gain;
        variance += 1 / smaller(spans[side] * radar->n_lit, MOST_POINTS);
    }
    return (burst_power){means[0], means[1], sqrt(variance)};
}

double rbdsp_delay_kurtosis(const radar_setup *radar, const search_row *row, const delay_scanner *scanner)
{
    const fft_ladder *ladder = &radar->templates->ladder;
    const scrambled_fft *fft = rung_for(ladder, radar->stream->n_bins);
    despread(radar, row, scanner, 0);
    const cplx scale = {1 / sqrt(noise_gain(radar)), 0}; /* so that fourth powers fit floats */
    radar->kernels->combine((split){0}, &scanner->product, &scale, 1, radar->stream->n_bins, scanner->product);
    rbdsp_scramble(fft, scanner->product, radar->stream->n_bins, ladder->bins);
    double sums[3];
    radar->kernels->power_sums(ladder->bins, ladder->bins, fft->length, sums);
    return sums[2] * fft->length / (square(sums[0]) + 1e-300);
}
