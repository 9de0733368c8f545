#include "rivals.h"

#include <string.h>

#include "ranges.h"
#include "report.h"
#include "restart.h"
#include "scatter.h"

enum { LONE_STEPS = 6, MOST_PLACES = 5 + MOST_RIVALS + MOST_RIPPLES };

/* In noise powers. Noise makes a wrong place win by this much once in a thousand times at the most, so a smaller gap is flagged. */
#define DECISIVE_GAP 5.0
/* No radio is known well enough to tell far places apart by this share of an echo's energy. */
#define TWIN_DOUBT 0.003
/* A place outside the coverage was not asked for, so it must win by as much as an echo needs to be found. */
#define COVERAGE_GAP 20.0
/* A peak of the map is first fitted only to this share of its energy. */
#define FIRST_FIT_SHARE 0.02
/* A rival that leaves this share of an echo cannot be mended by its neighbours' small moves. */
#define HOPELESS_SHARE 0.1
/* Places this many deviations apart, and this many rms radians of the echo or half a cell of range, are different answers. */
#define DISTINCT_DEVIATIONS 5.0
#define DISTINCT_RAD 0.15
/* Through the clutter filter, an echo that keeps less than this looks much like one that moves the other way. */
#define SLOW_SHARE 0.3

typedef struct {
    double at[COORDINATES], energy; /* the residual's, with the echo there */
} explanation;

static explanation moved_by(const scatterer *echo, int coordinate, double change)
{
    explanation place = {{echo->at[0], echo->at[1], echo->at[2]}, 0};
    place.at[coordinate] += change;
    return place;
}

/* After this range an echo repeats, but for what it has of another symbol. 0 if that leaves nothing in common. */
static double alias_m(const observation *seen)
{
    return seen->range_period_m > 0 || seen->model->pilots.comb > 1 ? comb_period_m(seen->model) : 0;
}

static bool are_aliases(const observation *seen, const double *a, const double *b)
{
    return alias_m(seen) > 0 && fabs(a[AT_RANGE] - b[AT_RANGE]) > 0.9 * alias_m(seen);
}

/* The nearest one; and where they differ, those on either side. */
static int list_aliases(const observation *seen, const scatterer *echo, explanation *places)
{
    const double period_m = alias_m(seen), range_m = echo->at[AT_RANGE];
    const double n_nearer = period_m > 0 ? floor((range_m - seen->lowest[AT_RANGE]) / period_m) : 0;
    int count = 0;
    if (n_nearer > 0) places[count++] = moved_by(echo, AT_RANGE, -n_nearer * period_m);
    if (period_m == 0 || seen->range_period_m > 0) return count;
    if (n_nearer > 1) places[count++] = moved_by(echo, AT_RANGE, -period_m);
    if (range_m + period_m < seen->highest[AT_RANGE]) places[count++] = moved_by(echo, AT_RANGE, period_m);
    return count;
}

static int list_rivals(const findings *list, const finding *entry, double noise_power, bool is_final, explanation *places)
{
    const observation *seen = list->seen;
    const scatterer *echo = &entry->echo;
    const double doubt = is_final ? 2 * DECISIVE_GAP * noise_power / (echo_energy(echo) + 1e-300) : 0;
    double offsets_m[MOST_RIPPLES];
    int count = 0;
    for (; count < entry->n_rivals; count++) memcpy(places[count].at, entry->rivals[count], sizeof places->at);
    for (int i = 0, n = rbdsp_list_ripples(list, echo, doubt, offsets_m); i < n; i++)
        places[count++] = moved_by(echo, AT_RANGE, offsets_m[i]);
    count += list_aliases(seen, echo, places + count);
    if (is_final && echo->energy < SLOW_SHARE * echo->whole_energy)
        places[count++] = moved_by(echo, AT_DOPPLER, -2 * echo->at[AT_DOPPLER]);
    return count;
}

static double apart_rad(const scatterer *echo, const double *a, const double *b, int i)
{
    return fabs(a[i] - b[i]) * sqrt(echo->sharpness[i]);
}

/* Whether only side lobes, or the ends of the band or the frame, tell two places apart. */
static bool are_twins(const findings *list, const scatterer *echo, const double *a, const double *b)
{
    return distance_rad(echo, a, b) > 2 * CELL_RAD ||
           (is_short_frame(list->seen) && apart_rad(echo, a, b, AT_DOPPLER) > CELL_RAD / 2);
}

static double distance_to_predictions(const findings *list, const scatterer *echo, const double *at, const rbdsp_target *near,
                                      int n_near)
{
    double least = 4 * CELL_RAD, predicted[COORDINATES];
    for (int i = 0; i < n_near; i++) {
        rbdsp_coordinates_of(list->seen, &near[i], predicted);
        least = smaller(least, distance_rad(echo, at, predicted));
    }
    return least;
}

static bool is_preferred(const findings *list, const scatterer *echo, const explanation *a, const explanation *b,
                         double noise_power, const rbdsp_target *near, int n_near)
{
    const rbdsp_config *config = list->seen->model->config;
    const bool is_one_covered = is_covered(config, a->at[AT_U]) != is_covered(config, b->at[AT_U]);
    if (fabs(a->energy - b->energy) < (is_one_covered ? COVERAGE_GAP : DECISIVE_GAP) * noise_power &&
        are_twins(list, echo, a->at, b->at)) {
        const double lead =
            distance_to_predictions(list, echo, b->at, near, n_near) - distance_to_predictions(list, echo, a->at, near, n_near);
        if (lead != 0) return lead > 0;
        if (is_one_covered) return is_covered(config, a->at[AT_U]);
        if (apart_rad(echo, a->at, b->at, AT_DOPPLER) > 2 * CELL_RAD) return fabs(a->at[AT_DOPPLER]) < fabs(b->at[AT_DOPPLER]);
        if (alias_m(list->seen) > 0 && fabs(a->at[AT_RANGE] - b->at[AT_RANGE]) > alias_m(list->seen) / 4)
            return a->at[AT_RANGE] < b->at[AT_RANGE];
    }
    return a->energy < b->energy - ROUGH_TOLERANCE * noise_power;
}

static void note_doubts(const findings *list, finding *entry, const explanation *places, int count, int best, double noise_power)
{
    static const int FLAGS[COORDINATES] = {RBDSP_FLAG_ANGLE_AMBIGUOUS, RBDSP_FLAG_RANGE_AMBIGUOUS, RBDSP_FLAG_DOPPLER_AMBIGUOUS};
    const scatterer *echo = &entry->echo;
    const rbdsp_config *config = list->seen->model->config;
    const double *own = places[best].at;
    const double least_rad = smaller(DISTINCT_RAD, range_cell_m(list->seen) / 2 * sqrt(echo->sharpness[AT_RANGE]));
    const double distinct_rad = larger(DISTINCT_DEVIATIONS * sqrt(noise_power / (2 * echo_energy(echo) + 1e-300)), least_rad);
    const double farthest_m = config->max_range_m > 0 ? config->max_range_m : INFINITY;
    double total = 1;
    entry->flags = 0;
    memset(entry->doubts, 0, sizeof entry->doubts);
    for (const explanation *other = places; other < places + count; other++) {
        const double gap = larger(other->energy - places[best].energy, 0) / noise_power,
                     distance = distance_rad(echo, own, other->at);
        const bool is_alias = are_aliases(list->seen, own, other->at), is_asked_for = other->at[AT_RANGE] <= farthest_m;
        /* Where the echo repeats exactly, the report flags it. */
        if (is_alias && is_asked_for && list->seen->range_period_m == 0 && gap < DECISIVE_GAP) entry->flags |= FLAGS[AT_RANGE];
        const bool is_excluded = is_alias || (is_covered(config, own[AT_U]) && !is_covered(config, other->at[AT_U]));
        if (distance < least_rad || (distance > 2 * CELL_RAD && is_excluded)) continue;
        const double slack = are_twins(list, echo, own, other->at) ? TWIN_DOUBT * echo_energy(echo) / noise_power : 0;
        total += exp(-gap);
        for (int i = 0; i < COORDINATES; i++) {
            entry->doubts[i] += exp(-gap) * square(other->at[i] - own[i]);
            if (gap < DECISIVE_GAP + slack && apart_rad(echo, own, other->at, i) > distinct_rad) entry->flags |= FLAGS[i];
        }
    }
    for (int i = 0; i < COORDINATES; i++) entry->doubts[i] /= total;
}

/* Only what is still unexplained could turn a verdict. The finding's own rivals are the first places after its own. */
static void forget_beaten(const findings *list, finding *entry, const explanation *places, int count, double noise_power)
{
    const double hopeless =
        COVERAGE_GAP * noise_power + HOPELESS_SHARE * echo_energy(&entry->echo) + 4 * rbdsp_unexplained_energy(list);
    for (int i = min_int(entry->n_rivals, count - 1) - 1; i >= 0; i--)
        if (places[1 + i].energy - places[0].energy > hopeless)
            memmove(entry->rivals[i], entry->rivals[--entry->n_rivals], sizeof *entry->rivals);
}

bool rbdsp_weigh_rivals(findings *list, int k, bool is_final, const rbdsp_target *near, int n_near)
{
    finding *entry = &list->found[k];
    const double noise_power = rbdsp_local_noise_power(list, &entry->echo) + rbdsp_own_misfit(list, entry, INFINITY, &(int){0});
    const double tolerance = ROUGH_TOLERANCE / 2 * rbdsp_residual_power(list);
    const scatterer first = entry->echo;
    explanation places[MOST_PLACES] = {moved_by(&first, AT_U, 0)};
    int count = 1 + list_rivals(list, entry, noise_power, is_final, places + 1), best = 0;
    places[0].energy = list->seen->energy;
    for (int i = 1; i < count; i++) {
        if (exhausted(list->seen->model->work)) count = i;
        if (i == count) break;
        if (i == 1 || best == i - 1) rbdsp_save_findings(list);
        rbdsp_move_finding(list, k, places[i].at);
        const bool is_rough = places[i].at[AT_U] != first.at[AT_U]; /* a peak of the map */
        const double hopeless = places[best].energy + COVERAGE_GAP * noise_power + HOPELESS_SHARE * echo_energy(&first);
        if (is_rough) rbdsp_acquire(list, k, larger(tolerance, FIRST_FIT_SHARE * echo_energy(&first)));
        if (!is_rough || list->seen->energy < hopeless) rbdsp_fit_members(list, &k, 1, tolerance, LONE_STEPS);
        places[i] = moved_by(&entry->echo, AT_U, 0);
        places[i].energy = list->seen->energy;
        const bool may_win = !rbdsp_is_put_off(list, entry->echo.at);
        if (may_win && is_preferred(list, &first, &places[i], &places[best], noise_power, near, n_near)) best = i;
        else rbdsp_restore_findings(list);
    }
    if (are_twins(list, &first, first.at, entry->echo.at) && entry->n_rivals) {
        int taken = 0; /* the place that it left is a rival now */
        for (int i = 1; i < entry->n_rivals; i++)
            if (distance_rad(&first, entry->rivals[i], entry->echo.at) < distance_rad(&first, entry->rivals[taken], entry->echo.at))
                taken = i;
        memcpy(entry->rivals[taken], first.at, sizeof first.at);
    }
    note_doubts(list, entry, places, count, best, noise_power);
    if (best == 0) forget_beaten(list, entry, places, count, noise_power);
    entry->is_placed = is_final && best == 0;
    entry->is_roughly_placed = true;
    return best != 0;
}
