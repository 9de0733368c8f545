#include "findings.h"

#include <string.h>

#include "observe/notch.h"
#include "report.h"

enum { SETTLING_STEPS = 1, MOST_SWEEPS = 6 };

/* The last fit's steps cost the square of its members, so a small group may take more of them. */
enum { FEWEST_FINAL_STEPS = 3, MOST_FINAL_STEPS = 12, FINAL_PAIR_STEPS = 108 };

/* In noise powers, for each pair of a group's members: what the last fit may leave. A lone echo is then within a seventh of a
 * deviation, and a crowd, whose model is rougher and whose fit creeps, within a half. */
#define FINE_TOLERANCE 0.01
/* Other fits may leave this share of whatever stands above the noise. */
#define EXCESS_SHARE 0.03
/* What a projection cuts away gives the noise power to better than this. */
#define CUT_MARGIN 1.05
/* Groups that are fitted in turn converge quickly if they are coupled by less than this. */
#define FAR_COUPLING 0.04
/* Close echoes can explain a misfit by huge gains that cancel. So each costs this many residual powers for every member of its
 * group, if it holds as much energy as the whole frame: about what a peak just under the threshold is worth. */
#define RIDGE_POWERS 18.0
/* In a frame of few samples, that would shrink a lone echo until it no longer passed. */
#define MOST_LONE_RIDGE 0.1
/* An echo that keeps less than this through the clutter filter turns by a twentieth of a cycle in the frame, and counts as static
 * if that holds by this many deviations. */
#define STATIC_SHARE 0.008
#define STATIC_DEVIATIONS 2.0
/* Noise has about this many chances to pass a threshold within a resolution cell of a prediction. */
#define PREDICTED_PEAKS 50.0
/* In rms radians of its echo: a finding that moves farther is judged anew. */
#define MOVED_RAD 0.3

void rbdsp_findings_create(findings *list, int max_targets, arena *memory)
{
    list->capacity = max_targets + UNLISTED_ROOM;
    list->found = ARENA_ARRAY(memory, finding, list->capacity + 1);
    list->saved = ARENA_ARRAY(memory, finding, list->capacity + 1);
}

void rbdsp_findings_start(findings *list, observation *seen, echo_map *map)
{
    list->seen = seen;
    list->map = map;
    list->count = list->n_parted = 0;
    list->most_energy = seen->energy + seen->least_noise_power;
    list->band_excess = 1;
    list->filters_exactly = false;
    list->scatter_share = list->correction_defect = 0;
    list->settled_power = INFINITY;
    for (int b = 0; b < map->n_zones * map->n_angles; b++) map->beams[b].level = 1;
    for (int k = 0; k <= list->capacity; k++) list->found[k].echo.slot = k;
}

/* An echo takes five real numbers out of the noise. */
static double freedom_of(const findings *list)
{
    return larger(list->seen->freedom - list->seen->notched_freedom - 2.5 * list->count, 1);
}

static double least_noise_power(const findings *list)
{
    return list->seen->least_noise_power + list->seen->error_share * list->most_energy / list->map->threshold;
}

double rbdsp_residual_power(const findings *list)
{
    return larger(list->band_excess * list->seen->energy / freedom_of(list), least_noise_power(list));
}

double rbdsp_noise_power(const findings *list)
{
    return larger(smaller(rbdsp_residual_power(list), CUT_MARGIN * list->seen->most_noise_power), least_noise_power(list));
}

double rbdsp_local_noise_power(const findings *list, const scatterer *echo)
{
    return rbdsp_noise_power(list) * rbdsp_level_at(list->map, echo->at);
}

/* The noise power is itself an estimate, which lengthens the tail. */
double rbdsp_energy_needed(const findings *list, double noise_power)
{
    const double freedom = freedom_of(list);
    return noise_power * freedom * expm1(smaller(list->map->threshold / freedom, 50));
}

double rbdsp_noise_share(const findings *list) { return exp(-list->map->threshold / freedom_of(list)); }

double rbdsp_finding_needs(const findings *list, const finding *entry)
{
    const bool is_as_predicted = entry->is_predicted && distance_rad(&entry->echo, entry->echo.at, entry->predicted) < CELL_RAD;
    const double threshold = log(PREDICTED_PEAKS / list->seen->model->config->false_alarm);
    const double share = is_as_predicted ? smaller(threshold / list->map->threshold, 1) : 1;
    return share * rbdsp_energy_needed(list, rbdsp_local_noise_power(list, &entry->echo));
}

static double excess_energy(const findings *list)
{
    return freedom_of(list) * (rbdsp_residual_power(list) - rbdsp_noise_power(list));
}

double rbdsp_unexplained_energy(const findings *list)
{
    return isfinite(list->seen->most_noise_power) ? excess_energy(list) : list->seen->energy;
}

double rbdsp_rough_tolerance(const findings *list)
{
    return 6 * ROUGH_TOLERANCE * rbdsp_residual_power(list) + EXCESS_SHARE * excess_energy(list);
}

bool rbdsp_is_notched(const findings *list, const scatterer *echo) { return rbdsp_notched_share(list->seen, echo) > 0.5; }

static void place(const observation *seen, scatterer *echo, const double *at)
{
    const double range_m = within_ranges(seen, at[AT_RANGE]);
    for (int i = 0; i < COORDINATES; i++) echo->at[i] = clamp(at[i], seen->lowest[i], seen->highest[i]);
    echo->at[AT_RANGE] = range_m;
    echo->gain = (cplx){0, 0};
    seen->slot_states[echo->slot].at[AT_U] = NAN;
    rbdsp_shape(seen, echo);
}

finding *rbdsp_put_on_trial(findings *list, const double *at)
{
    finding *entry = &list->found[list->count];
    *entry = (finding){.echo.slot = entry->echo.slot, .gained = INFINITY};
    place(list->seen, &entry->echo, at);
    return entry;
}

double rbdsp_match_on_trial(findings *list, const double *at, cplx matches[ECHO_COLUMNS])
{
    const scatterer *echo = &rbdsp_put_on_trial(list, at)->echo;
    rbdsp_match(list->seen, echo, matches);
    return c_power(matches[0]) / echo->energy;
}

static void subtract_and_filter(observation *seen, const scatterer *echo, cplx gain)
{
    seen->methods->subtract(seen, echo, gain);
    seen->energy = seen->methods->filter(seen);
}

static void put_back(const findings *list, const scatterer *echo)
{
    if (c_power(echo->gain) != 0) subtract_and_filter(list->seen, echo, c_scale(echo->gain, -1));
}

void rbdsp_lift_finding(findings *list, int k)
{
    put_back(list, &list->found[k].echo);
    list->found[k].echo.gain = (cplx){0, 0};
    list->found[k].is_assessed = false;
}

void rbdsp_move_finding(findings *list, int k, const double *at)
{
    rbdsp_lift_finding(list, k);
    place(list->seen, &list->found[k].echo, at);
}

void rbdsp_take_finding(findings *list, int k, cplx gain)
{
    list->found[k].echo.gain = gain;
    subtract_and_filter(list->seen, &list->found[k].echo, gain);
}

void rbdsp_remove_finding(findings *list, int k)
{
    const finding removed = list->found[k];
    put_back(list, &removed.echo);
    list->found[k] = list->found[--list->count];
    list->found[list->count] = removed;
}

void rbdsp_save_findings(findings *list)
{
    list->n_saved = list->count;
    list->saved_energy = list->seen->energy;
    memcpy(list->saved, list->found, sizeof(finding) * (size_t)(list->count + 1));
    rbdsp_copy_residual(list->seen, list->seen->residual.values, list->seen->saved[1]);
}

void rbdsp_restore_findings(findings *list)
{
    list->count = list->n_saved;
    list->seen->energy = list->saved_energy;
    memcpy(list->found, list->saved, sizeof(finding) * (size_t)(list->count + 1));
    rbdsp_copy_residual(list->seen, list->seen->saved[1], list->seen->residual.values);
    for (int k = 0; k < list->count; k++) rbdsp_shape(list->seen, &list->found[k].echo);
}

double rbdsp_coupling(const findings *list, const scatterer *a, const scatterer *b)
{
    cplx products[ECHO_COLUMNS];
    rbdsp_column_products(list->seen, a, b, products);
    double shared = c_power(products[0]);
    for (int i = 0; i < COORDINATES; i++)
        shared += c_power(c_sub(products[1 + i], c_conj_mul(a->parallel[i], products[0]))) /
                  (a->sharpness[i] + 1e-4 * c_power(a->parallel[i]) + 1e-100);
    return shared / (a->energy * b->energy);
}

int rbdsp_neighbours(const findings *list, const scatterer *echo, double least_coupling, int *members)
{
    double couplings[MOST_MEMBERS];
    int count = 0;
    for (int k = 0; k < list->count; k++) {
        const scatterer *other = &list->found[k].echo;
        const double coupling = other == echo ? INFINITY : rbdsp_coupling(list, other, echo);
        if (!(coupling > (count < MOST_MEMBERS ? least_coupling : couplings[count - 1]))) continue;
        int at = count < MOST_MEMBERS ? count++ : count - 1;
        for (; at > 0 && couplings[at - 1] < coupling; at--) {
            couplings[at] = couplings[at - 1];
            members[at] = members[at - 1];
        }
        couplings[at] = coupling;
        members[at] = k;
    }
    return count;
}

void rbdsp_fit_members(findings *list, const int *members, int count, double tolerance, int most_steps)
{
    if (!count) return;
    scatterer *echoes[MOST_MEMBERS], before[MOST_MEMBERS];
    for (int i = 0; i < count; i++) before[i] = *(echoes[i] = &list->found[members[i]].echo);
    const double noise_power = smaller(rbdsp_residual_power(list), list->settled_power); /* not raised by an echo put back */
    const double ridge = smaller(RIDGE_POWERS * count * noise_power / list->most_energy, count > 1 ? INFINITY : MOST_LONE_RIDGE);
    rbdsp_joint_fit(&list->fit, list->seen, echoes, count, rbdsp_noise_power(list), ridge, tolerance, most_steps);
    for (int i = 0; i < count; i++) {
        finding *entry = &list->found[members[i]];
        if (distance_rad(&before[i], before[i].at, entry->echo.at) > MOVED_RAD)
            entry->is_needed = entry->is_placed = entry->is_roughly_placed = false;
    }
}

static double tolerance_of(const findings *list, int count, bool is_final)
{
    return is_final ? FINE_TOLERANCE * square(count) * rbdsp_residual_power(list) : rbdsp_rough_tolerance(list);
}

/* A member's quality is best known from a group that it leads. */
static void fit_group(findings *list, const int *members, int count, bool is_final)
{
    fit_quality qualities[MOST_MEMBERS] = {0};
    const int final_steps = clamp_int(FINAL_PAIR_STEPS / (count * count), FEWEST_FINAL_STEPS, MOST_FINAL_STEPS);
    rbdsp_fit_members(list, members, count, tolerance_of(list, count, is_final), is_final ? final_steps : SETTLING_STEPS);
    rbdsp_fit_quality(&list->fit, list->seen, is_final, qualities);
    for (int i = 0; i < count; i++) {
        finding *entry = &list->found[members[i]];
        for (int c = 0; c < COORDINATES; c++) qualities[i].variances[c] /= list->fit.noise_power;
        if (!entry->is_assessed || qualities[i].significance < entry->quality.significance)
            entry->quality.significance = qualities[i].significance;
        if (is_final && (!entry->is_assessed || qualities[i].margin < entry->quality.margin)) entry->quality = qualities[i];
        entry->is_assessed = true;
    }
}

/* The findings that are linked to k, nearest first. */
static int gather_group(const findings *list, int k, int *members)
{
    int count = 1, next[MOST_MEMBERS];
    members[0] = k;
    for (int done = 0; done < count && count < MOST_MEMBERS; done++)
        for (int i = 0, n = rbdsp_neighbours(list, &list->found[members[done]].echo, done ? CLOSE_COUPLING : FAR_COUPLING, next);
             i < n; i++) {
            bool is_new = count < MOST_MEMBERS;
            for (int m = 0; m < count; m++) is_new &= members[m] != next[i];
            if (is_new) members[count++] = next[i];
        }
    return count;
}

void rbdsp_settle_findings(findings *list, bool is_final)
{
    int members[MOST_MEMBERS];
    for (int sweep = 0; sweep < MOST_SWEEPS && list->count; sweep++) {
        const double before = list->seen->energy, noise_power = rbdsp_residual_power(list);
        int n_groups = 0;
        for (int k = 0; k < list->count; k++) list->found[k].is_assessed = false;
        for (int k = 0; k < list->count; k++) {
            if (list->found[k].is_assessed) continue;
            const bool takes_all = 2 * list->count <= MOST_MEMBERS;
            for (int i = 0; takes_all && i < list->count; i++) members[i] = i;
            fit_group(list, members, takes_all ? list->count : gather_group(list, k, members), is_final);
            n_groups++;
        }
        /* What one group's move leaves in another is at most their coupling times what it gained. */
        const bool may_remain =
            n_groups > 1 && FAR_COUPLING * (before - list->seen->energy) > tolerance_of(list, list->count, is_final);
        if (exhausted(list->seen->model->work) || !(may_remain || rbdsp_residual_power(list) < noise_power / 2)) break;
    }
    list->settled_power = rbdsp_residual_power(list);
}

bool rbdsp_is_unlisted(const findings *list, const finding *entry)
{
    const rbdsp_config *config = list->seen->model->config;
    const scatterer *echo = &entry->echo;
    const double std = entry->is_assessed ? sqrt(entry->quality.variances[AT_DOPPLER] * rbdsp_residual_power(list)) : 0;
    const double most_kept =
        square(sqrt(echo->energy / echo->whole_energy) + STATIC_DEVIATIONS * std * doppler_sharpness(list->seen));
    return entry->is_fringe || entry->is_spur || (config->reject_static && most_kept < STATIC_SHARE) ||
           (config->max_range_m > 0 && rbdsp_first_range_m(list->seen, echo->at) > config->max_range_m);
}

int rbdsp_count_listed(const findings *list)
{
    int count = 0;
    for (int k = 0; k < list->count; k++) count += !rbdsp_is_unlisted(list, &list->found[k]);
    return count;
}
