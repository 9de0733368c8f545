#include "ripple.h"

#include <float.h>

enum { POINTS_PER_RIPPLE = 4, MOST_POINTS = 256, MOST_MOVES = 6 };

void rbdsp_ripple_scanner_create(rbdsp_plan *plan, ripple_scanner *scanner)
{
    const int count = plan->config.n_subcarriers;
    scanner->subcarriers = ARENA_ARRAY(&plan->memory, int32_t, count);
    for (int i = 0; scanner->subcarriers && i < count; i++) scanner->subcarriers[i] = plan->first_subcarrier + i;
    scanner->template = rbdsp_arena_split(&plan->memory, count);
    scanner->product = rbdsp_arena_split(&plan->memory, count + 64);
    scanner->profile = ARENA_ARRAY(&plan->memory, float, MOST_POINTS);
}

/* The spectrum times the conjugate of the echo's, summed over symbols. */
static void despread(const rbdsp_plan *plan, const matcher *row, const ripple_scanner *scanner, const echo *user,
                     echo_shape shape)
{
    const kernel_table *k = plan->kernels;
    const int first = plan->first_subcarrier, count = plan->config.n_subcarriers;
    for (int symbol = 0; symbol < plan->config.n_symbols; symbol++) {
        shape.delay = make_ramp(-user->doppler * symbol_time(plan, symbol), user->delay);
        k->echo_spectrum(&shape, NULL, split_at(plan->conj_pilots, symbol * plan->pilot_stride + first),
                         scanner->subcarriers, user->origin, 0, 0, count, 1, &scanner->template);
        k->resample(&row->spectra[symbol], first + plan->half_bin + user->doppler, count, row->bins);
        k->multiply(scanner->template, row->bins, symbol > 0, count, scanner->product);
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

/* Returns the highest summit's place, and the two greatest heights. The profile's ends count as they are. */
static double highest(const float *profile, int count, double heights[2])
{
    double place = count / 2;
    heights[0] = heights[1] = 0;
    for (int i = 0; i < count; i++) {
        if ((i > 0 && profile[i] < profile[i - 1]) || (i < count - 1 && profile[i] <= profile[i + 1])) continue;
        double offset = 0;
        const double height = i > 0 && i < count - 1 ? summit(profile, i, &offset) : profile[i];
        heights[1] = larger(heights[1], smaller(height, heights[0]));
        if (height <= heights[0]) continue;
        heights[0] = height;
        place = i + offset;
    }
    return place;
}

ripple_doubt rbdsp_scan_ripples(const rbdsp_plan *plan, const matcher *row, const ripple_scanner *scanner,
                                double reach, double noise_power, candidate *entry)
{
    const int n_subcarriers = plan->config.n_subcarriers;
    const double spacing = 1.0 / (POINTS_PER_RIPPLE * n_subcarriers);
    /* The window's estimate is good to this, and the bandwidth of its echo is 0.8 lobe. */
    const double window_std = sqrt(noise_power / (2 * entry->energy)) / (TWO_PI * 0.8 * plan->lobe_bins);
    const int count = padded((int)clamp(10 * window_std / spacing, 2 * POINTS_PER_RIPPLE * reach, MOST_POINTS));
    despread(plan, row, scanner, &entry->user, shape_of(plan, &entry->user));

    double first = -(count - 1) / 2.0, place, heights[2]; /* in points */
    for (int move = 0;; move++) {
        plan->kernels->delay_profile(scanner->product, n_subcarriers, first * spacing, spacing, count, scanner->profile);
        place = highest(scanner->profile, count, heights);
        const double off_centre = place - (count - 1) / 2.0;
        if (fabs(off_centre) < count / 2 - POINTS_PER_RIPPLE - 1 || move == MOST_MOVES) break;
        first += off_centre;
    }
    if (!(heights[0] > 0)) return (ripple_doubt){0, 1. / 12};
    entry->user.delay += (first + place) * spacing;

    const double to_energy = entry->energy / heights[0];
    double mass = 0, moment = 0;
    for (int i = 0; i < count; i++) {
        const double loss = (heights[0] - scanner->profile[i]) * to_energy / noise_power;
        const double weight = loss < 20 ? exp(-loss) : 0;
        mass += weight;
        moment += weight * square((i - place) * spacing);
    }
    return (ripple_doubt){heights[1] > 0 ? (heights[0] - heights[1]) * to_energy : INFINITY, moment / larger(mass, 1)};
}

/* The profile's mean for noise of unit power, with the pilots alone divided out. */
static double noise_gain(const rbdsp_plan *plan)
{
    const int count = plan->config.n_subcarriers;
    return (double)plan->kernels->mean_below(plan->pilot_power + plan->first_subcarrier, FLT_MAX, count) * count * plan->dft.length;
}

double rbdsp_power_at_ends(const rbdsp_plan *plan, const matcher *row, const ripple_scanner *scanner, const echo *user)
{
    enum { POINTS = 16 };
    const int count = plan->config.n_subcarriers;
    const double spacing = 0.5 / count;
    despread(plan, row, scanner, user, (echo_shape){.n_tx = 1});
    double most = 0;
    for (int side = -1; side <= 1; side += 2) {
        const double first = (side * burst_length(plan, user->u) - (POINTS - 1) * spacing) / 2;
        plan->kernels->delay_profile(scanner->product, count, first, spacing, POINTS, scanner->profile);
        for (int i = 0; i < POINTS; i++) most = larger(most, scanner->profile[i]);
    }
    return most / noise_gain(plan);
}

burst_power rbdsp_burst_power(const rbdsp_plan *plan, const matcher *row, const ripple_scanner *scanner, const echo *user)
{
    const double burst = burst_length(plan, user->u), spans[2] = {burst, 1 - burst}, gain = noise_gain(plan);
    double means[2], variance = 0;
    despread(plan, row, scanner, user, (echo_shape){.n_tx = 1});
    for (int side = 0; side < 2; side++) {
        const double spacing = spans[side] / MOST_POINTS, first = (side ? burst + spacing : spacing - burst) / 2;
        plan->kernels->delay_profile(scanner->product, plan->config.n_subcarriers, first, spacing, MOST_POINTS, scanner->profile);
        means[side] = plan->kernels->mean_below(scanner->profile, FLT_MAX, MOST_POINTS) / gain;
        variance += 1 / smaller(spans[side] * plan->n_lit, MOST_POINTS);
    }
    return (burst_power){means[0], means[1], sqrt(variance)};
}
