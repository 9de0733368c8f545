#include "map.h"

#include <string.h>

#include "base/rank.h"
#include "focus.h"

/* A direction's own noise is read at this rank among a group's Doppler shifts, which leaves room for targets at the others. For
 * Gaussian noise, the rank lies this many deviations below the mean, and scatters by this many deviations of a mean. */
enum { LEVEL_RANK = 5 };
#define RANK_DEVIATIONS 0.40
#define RANK_SCATTER 1.3
/* It needs this many independent shifts, and counts if it is this many of its deviations above the frame's noise. */
#define LEAST_LEVEL_CELLS 4.0
#define LEVEL_DEVIATIONS 3.0
/* An oscillator's noise on a strong wall raises it by up to 9 dB. More than that is a crowd of targets. */
#define MOST_LEVEL 8.0
/* A beam's points are first added by size alone, if they are fewer than this many for each noise power of the least peak. */
#define BOUNDED_TERMS 0.8
/* A median needs this many independent directions. */
#define LEAST_RING_CELLS 6.0

/* The cube root of a mean of n_terms powers is nearly Gaussian. */
void rbdsp_plan_level(const echo_map *map, const observation *seen, map_beam *beam)
{
    const double n_cells =
        smaller(MAX_LANES * map->doppler_step, 2 * seen->highest[AT_DOPPLER]) * doppler_sharpness(seen) / CELL_RAD;
    const double spread = 1 / (3 * sqrt(beam->n_terms)), root = 1 - square(spread) - RANK_DEVIATIONS * spread;
    beam->usual_rank = larger(beam->energy, 1e-20) * root * root * root;
    beam->raised_rank = n_cells < LEAST_LEVEL_CELLS
                            ? INFINITY
                            : beam->usual_rank * (1 + LEVEL_DEVIATIONS * RANK_SCATTER * 3 * spread / sqrt(n_cells));
}

/* `energies` are the beam's in each lane. */
static double level_of(const map_beam *beam, float *energies, double noise_power)
{
    const float raised = (float)(beam->raised_rank * noise_power), most = (float)(MOST_LEVEL * beam->usual_rank * noise_power);
    int n_usual = 0, n_below_most = 0;
    for (int lane = 0; lane < MAX_LANES; lane++) {
        n_usual += !(energies[lane] > raised);
        n_below_most += energies[lane] < most;
    }
    if (n_usual > LEVEL_RANK) return 1;
    return n_below_most > LEVEL_RANK ? value_of_rank(energies, MAX_LANES, LEVEL_RANK) / (beam->usual_rank * noise_power)
                                     : MOST_LEVEL;
}

static void insert_peak(echo_map *map, const map_peak *peak)
{
    int at = map->n_peaks < MOST_PEAKS ? map->n_peaks++ : MOST_PEAKS;
    for (; at > 0 && map->peaks[at - 1].priority < peak->priority; at--)
        if (at < MOST_PEAKS) map->peaks[at] = map->peaks[at - 1];
    if (at < MOST_PEAKS) map->peaks[at] = *peak;
}

/* A neighbour counts if its own best range is near. */
static bool is_summit(const echo_map *map, int b, int lane, int lanes_aside)
{
    const int angle = b % map->n_angles, own = b * MAX_LANES + lane;
    const double step_m = map->beams[b].whole.step_m;
    for (int other = b - (angle > 0); other <= b + (angle + 1 < map->n_angles); other++)
        for (int next = other * MAX_LANES + max_int(lane - lanes_aside, 0);
             next <= other * MAX_LANES + min_int(lane + lanes_aside, MAX_LANES - 1); next++)
            if (map->powers[next] > map->powers[own] &&
                fabs(map->delays[next] * map->beams[other].whole.step_m - map->delays[own] * step_m) <
                    1.5 * larger(step_m, map->beams[other].whole.step_m))
                return false;
    return true;
}

static void collect_peaks(echo_map *map, const observation *seen, double first_doppler, bool rejects_static)
{
    const int n_lanes = map->doppler_step > 0 ? MAX_LANES : 1;
    for (int b = 0; b < map->n_zones * map->n_angles; b++)
        for (int lane = 0; lane < n_lanes && map->beams[b].greatest > map->floor; lane++) {
            const map_beam *beam = &map->beams[b];
            const float *power = map->powers + b * MAX_LANES + lane;
            if (!(*power > larger(beam->least, map->floor))) continue;
            /* A short frame's lobe is a ridge over Doppler shift, whose summits the map's steps can hide. */
            if (!is_summit(map, b, lane, is_short_frame(seen) && is_narrow_beam(seen, beam) ? 0 : 1)) continue;
            const int angle = b % map->n_angles;
            const double u_step =
                angle > 0 && angle + 1 < map->n_angles ? summit_offset(power, MAX_LANES) * (beam[1].u - beam[-1].u) / 2 : 0;
            const double doppler = first_doppler + lane * map->doppler_step;
            const bool is_beside_clutter = rejects_static && fabs(doppler) < map->doppler_step;
            const double shift = lane > 0 && lane + 1 < n_lanes && !is_beside_clutter ? summit_offset(power, 1) : 0;
            insert_peak(map, &(map_peak){{beam->u + u_step, range_of_cell(map, b, lane),
                                          doppler + shift * map->doppler_step}, *power, *power * beam->priority, false});
        }
}

static double bounding_work(const beam_filter *filter) { return filter->count * (filter->n_channels + 1.0); }

static double beam_work(const map_beam *beam)
{
    const beam_filter *filter = &beam->whole.filter;
    return bounding_work(filter) + (filter->reach ? 2 * filter->count + 5 * beam->whole.plan->length : 0);
}

static float scan_beam(const echo_map *map, const observation *seen, int b, const float *lane_scales, double floor, float *energies)
{
    const map_beam *beam = &map->beams[b];
    const beam_filter *filter = &beam->whole.filter;
    /* Noise alone would pass a bound on more terms, and so would any echo if the weights fill most of the band. */
    const bool is_narrow = beam->n_terms < BOUNDED_TERMS * floor / map->noise_power &&
                           smaller(2 * filter->count, 8 * beam->n_terms) < seen->band.count;
    const float usable = is_narrow && filter->reach ? (float)floor : 0;
    const float greatest = seen->model->kernels->scan_beam(
        filter, beam->whole.plan, map->cells + (ptrdiff_t)beam->first * filter->n_channels * CELL_FLOATS, lane_scales, usable,
        map->powers + b * MAX_LANES, map->delays + b * MAX_LANES, energies);
    charge(seen->model->work, 0.5 * MAX_LANES * (greatest > usable ? beam_work(beam) : bounding_work(filter)));
    return greatest;
}

/* Each lane's energy below each point. */
static void add_up_cells(const echo_map *map, const observation *seen, const float *lane_scales)
{
    const float *cell = map->cells;
    double sums[MAX_LANES] = {0};
    for (int i = 0; i < seen->band.count; i++) {
        for (int r = 0; r < seen->residual.n_channels; r++, cell += CELL_FLOATS)
            for (int lane = 0; lane < MAX_LANES; lane++)
                sums[lane] += lane_scales[lane] * (cell[lane] * cell[lane] + cell[MAX_LANES + lane] * cell[MAX_LANES + lane]);
        memcpy(map->below + (i + 1) * MAX_LANES, sums, sizeof sums);
    }
    charge(seen->model->work, 0.5 * MAX_LANES * spectrum_length(seen));
}

/* No echo takes more than all the energy in its window. If that is too little for a peak, the beam's powers become 0. */
static bool is_too_faint(const echo_map *map, int b)
{
    map_beam *beam = &map->beams[b];
    const double *first = map->below + beam->first * MAX_LANES, *end = first + beam->whole.filter.count * MAX_LANES;
    for (int lane = 0; lane < MAX_LANES; lane++)
        if (end[lane] - first[lane] > map->floor) return false;
    memset(map->powers + b * MAX_LANES, 0, sizeof(float) * MAX_LANES);
    beam->greatest = 0;
    return true;
}

void rbdsp_scan_likeness(echo_map *map, const observation *seen, double least_share)
{
    float ones[MAX_LANES], energies[MAX_LANES];
    for (int lane = 0; lane < MAX_LANES; lane++) ones[lane] = 1;
    map->noise_power = 1e-30;
    map->floor = least_share;
    add_up_cells(map, seen, ones);
    for (int b = 0; b < map->n_zones * map->n_angles; b++)
        if (!is_too_faint(map, b)) map->beams[b].greatest = scan_beam(map, seen, b, ones, least_share, energies);
}

static void collect_focused_peaks(echo_map *map, const observation *seen, double doppler, double least_share)
{
    for (map_beam *beam = map->beams; beam < map->beams + map->n_angles; beam++) {
        map->floor = larger(map->floor, least_share * beam->greatest * beam->priority);
        beam->level = 1;
        beam->least = 0;
    }
    collect_peaks(map, seen, doppler, false);
    map->most_left_out = INFINITY;
    map->band_power = map->noise_power;
}

void rbdsp_map_scan(echo_map *map, const observation *seen, double noise_power, double least, double least_share)
{
    const int n_beams = map->n_zones * map->n_angles, n_groups = map->n_dopplers / MAX_LANES;
    double total_weight = 1e-300, total_energy = 0;
    map->n_peaks = 0;
    map->noise_power = noise_power;
    map->floor = least * noise_power;
    for (int b = 0; b < n_beams; b++) map->beams[b].level = 0;
    for (int first = 0; first < map->n_dopplers && !cancelled(seen->model->work); first += MAX_LANES) {
        const double first_doppler = doppler_of_cell(map, first);
        double totals[MAX_LANES] = {0};
        int n_searched = 0;
        for (int lane = 0; lane < MAX_LANES; lane++) n_searched += map->unfiltered[first + lane] > 0;
        seen->methods->cells(seen, first_doppler, map->doppler_step, map->cells);
        double doppler;
        if (least_share > 0 && rbdsp_focus(map, seen, first_doppler, &doppler)) {
            collect_focused_peaks(map, seen, doppler, least_share);
            return;
        }
        if (map->n_zones > 1) add_up_cells(map, seen, map->unfiltered + first);
        for (int b = 0; b < n_beams; b++) {
            map_beam *beam = &map->beams[b];
            const map_beam *farthest = &map->beams[b % map->n_angles];
            float energies[MAX_LANES];
            if (beam != farthest && is_too_faint(map, b)) {
                beam->level = farthest->level;
                continue;
            }
            const double greatest = scan_beam(map, seen, b, map->unfiltered + first, map->floor, energies);
            if (beam == farthest) {
                for (int lane = 0; lane < MAX_LANES; lane++) totals[lane] += energies[lane];
                total_weight += n_searched * beam->energy;
                const double level = level_of(beam, energies, noise_power);
                beam->level += level / n_groups;
                beam->least = level * least * noise_power;
            }
            beam->level = farthest->level;
            beam->least = farthest->least;
            beam->greatest = greatest;
            if (greatest > beam->least) map->floor = larger(map->floor, least_share * greatest * beam->priority);
        }
        for (int lane = 0; lane < MAX_LANES; lane++) total_energy += totals[lane];
        collect_peaks(map, seen, first_doppler, seen->model->config->reject_static);
    }
    map->most_left_out = map->floor > least * noise_power ? map->floor : 0;
    map->band_power = total_energy / (total_weight * seen->cell_noise);
}

double rbdsp_map_work(const echo_map *map)
{
    double work = 0;
    for (const map_beam *beam = map->beams; beam < map->beams + map->n_zones * map->n_angles; beam++)
        work += beam_work(beam);
    return 0.5 * map->n_dopplers * work;
}

const map_beam *rbdsp_nearest_beam(const echo_map *map, const double *at)
{
    const map_beam *beam = map->beams;
    for (int zone = 1; zone < map->n_zones && at[AT_RANGE] < beam->center_m - beam->half_span_m; zone++)
        beam += map->n_angles;
    for (int count = map->n_angles; count > 1;) {
        const int half = count / 2;
        const bool is_later = at[AT_U] < (beam[half - 1].u + beam[half].u) / 2;
        beam += is_later ? half : 0;
        count = is_later ? count - half : half;
    }
    return beam;
}

double rbdsp_level_at(const echo_map *map, const double *at)
{
    const map_beam *beam = rbdsp_nearest_beam(map, at);
    const int angle = (int)(beam - map->beams) % map->n_angles;
    const map_beam *next = at[AT_U] < beam->u ? beam + (angle + 1 < map->n_angles) : beam - (angle > 0);
    return larger(larger(beam->level, next->level), 1);
}

double rbdsp_ring_power(const echo_map *map, const observation *seen, const scatterer *echo)
{
    if (n_directions(map) < LEAST_RING_CELLS) return 0;
    const kernel_table *kernels = seen->model->kernels;
    const frequency_axis *band = &seen->band;
    const map_beam *beams = map->beams + (rbdsp_nearest_beam(map, echo->at) - map->beams) / map->n_angles * map->n_angles;
    for (ptrdiff_t at = 0; at < spectrum_length(seen); at += band->stride)
        kernels->turn(split_at(seen->sum, at), band->ticks, advance_by(band, round_trip_s(echo->at[AT_RANGE] - beams->center_m)),
                      (cplx){1, 0}, 0, 0, band->stride, split_at(map->rows[0], at));
    int count = 0;
    for (const map_beam *beam = beams; beam < beams + map->n_angles; beam++) {
        cplx sum = {0, 0}, part;
        for (int r = 0; r < beam->whole.filter.n_channels; r++) {
            const split weights = split_at(beam->whole.filter.weights, r * padded(beam->whole.filter.count));
            kernels->correlate(&weights, 1, split_at(map->rows[0], (ptrdiff_t)r * band->stride + beam->first),
                               beam->whole.filter.count, &part);
            sum = c_add(sum, part);
        }
        if (beam->energy > 1e-20) map->ring[count++] = (float)smaller(c_power(sum) / beam->energy, 1e38);
        charge(seen->model->work, beam->whole.filter.n_channels * (beam->whole.filter.count + 40));
    }
    /* An exponential's median is ln 2 of its mean. */
    return count ? value_of_rank(map->ring, count, count / 2) / log(2) * echo->whole_energy / echo->energy : 0;
}
