#include "map.h"

#include "base/rank.h"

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
/* Of two peaks that may be each other's grating lobes, the one within the coverage is tried first. */
#define OUTSIDE_PRIORITY 0.5
/* A median needs this many independent directions. */
#define LEAST_RING_CELLS 6.0

/* `powers` are the beam's in each lane. The cube root of their mean of n_terms powers is nearly Gaussian. */
static double level_of(const map_beam *beam, float *powers, double n_cells, double noise_power)
{
    const double spread = 1 / (3 * sqrt(beam->n_terms)), root = 1 - square(spread) - RANK_DEVIATIONS * spread;
    const double usual = noise_power * root * root * root,
                 least = usual * (1 + LEVEL_DEVIATIONS * RANK_SCATTER * 3 * spread / sqrt(n_cells));
    int n_below = 0;
    for (int lane = 0; lane < MAX_LANES; lane++) n_below += !(powers[lane] > least);
    if (n_cells < LEAST_LEVEL_CELLS || n_below > LEVEL_RANK) return 1;
    return smaller(value_of_rank(powers, MAX_LANES, LEVEL_RANK) / usual, MOST_LEVEL);
}

static void insert_peak(echo_map *map, const map_peak *peak)
{
    int at = map->n_peaks < MOST_PEAKS ? map->n_peaks++ : MOST_PEAKS;
    for (; at > 0 && map->peaks[at - 1].priority < peak->priority; at--)
        if (at < MOST_PEAKS) map->peaks[at] = map->peaks[at - 1];
    if (at < MOST_PEAKS) map->peaks[at] = *peak;
}

/* A neighbour counts if its own best range is near. */
static bool is_summit(const echo_map *map, int b, int lane)
{
    const int angle = b % map->n_angles, own = b * MAX_LANES + lane;
    const double step_m = map->beams[b].step_m;
    for (int other = b - (angle > 0); other <= b + (angle + 1 < map->n_angles); other++)
        for (int next = other * MAX_LANES + max_int(lane - 1, 0); next <= other * MAX_LANES + min_int(lane + 1, MAX_LANES - 1);
             next++)
            if (map->powers[next] > map->powers[own] &&
                fabs(map->delays[next] * map->beams[other].step_m - map->delays[own] * step_m) <
                    1.5 * larger(step_m, map->beams[other].step_m))
                return false;
    return true;
}

/* In steps, from a summit to the top of the parabola through its neighbours' amplitudes. */
static double summit_offset(const float *power, ptrdiff_t stride)
{
    const double before = sqrt(power[-stride]), after = sqrt(power[stride]);
    const double own = sqrt(power[0]);
    return own < larger(before, after) ? 0 : (after - before) / (2 * (2 * own - before - after) + 1e-300);
}

static void collect_peaks(echo_map *map, const observation *seen, double first_doppler, double least_energy)
{
    const int n_lanes = map->doppler_step > 0 ? MAX_LANES : 1;
    for (int b = 0; b < map->n_zones * map->n_angles; b++)
        for (int lane = 0; lane < n_lanes; lane++) {
            const float *power = map->powers + b * MAX_LANES + lane;
            if (!(*power > least_energy * map->levels[b]) || !is_summit(map, b, lane)) continue;
            const map_beam *beam = &map->beams[b];
            const int angle = b % map->n_angles;
            const double u_step =
                angle > 0 && angle + 1 < map->n_angles ? summit_offset(power, MAX_LANES) * (beam[1].u - beam[-1].u) / 2 : 0;
            const double doppler = first_doppler + lane * map->doppler_step;
            const bool is_beside_clutter = seen->model->config->reject_static && fabs(doppler) < map->doppler_step;
            const double shift = lane > 0 && lane + 1 < n_lanes && !is_beside_clutter ? summit_offset(power, 1) : 0;
            const double priority = *power * (is_covered(seen->model->config, beam->u) ? 1 : OUTSIDE_PRIORITY);
            insert_peak(map, &(map_peak){{beam->u + u_step, range_of_cell(map, b, lane),
                                          doppler + shift * map->doppler_step}, *power, priority});
        }
}

void rbdsp_scan_beam(const echo_map *map, const observation *seen, int b, float *energies)
{
    const map_beam *beam = &map->beams[b];
    seen->model->kernels->scan_beam(&beam->filter, beam->plan,
                                    map->cells + (ptrdiff_t)beam->first * beam->filter.n_channels * CELL_FLOATS,
                                    map->powers + b * MAX_LANES, map->delays + b * MAX_LANES, energies);
}

void rbdsp_map_scan(echo_map *map, const observation *seen, double noise_power, double least)
{
    const int n_beams = map->n_zones * map->n_angles, n_groups = map->n_dopplers / MAX_LANES;
    const double n_cells = MAX_LANES * map->doppler_step * doppler_sharpness(seen) / CELL_RAD;
    double total_energy = 0, total_weight = 1e-300;
    map->n_peaks = 0;
    for (int b = 0; b < n_beams; b++) map->beams[b].level = 0;
    for (int first = 0; first < map->n_dopplers && !cancelled(seen->model->work); first += MAX_LANES) {
        const double first_doppler = (first - (map->n_dopplers - 1) / 2.0) * map->doppler_step;
        float unfiltered[MAX_LANES];
        for (int lane = 0; lane < MAX_LANES; lane++) unfiltered[lane] = 1 / map->kept[first + lane];
        seen->methods->cells(seen, first_doppler, map->doppler_step, map->cells);
        for (int b = 0; b < n_beams; b++) {
            map_beam *beam = &map->beams[b];
            float *power = map->powers + b * MAX_LANES, energies[MAX_LANES], sum = 0;
            const float per_energy = (float)(1 / larger(beam->energy, 1e-20));
            rbdsp_scan_beam(map, seen, b, energies);
            for (int lane = 0; lane < MAX_LANES; lane++) {
                power[lane] *= unfiltered[lane];
                sum += energies[lane] * unfiltered[lane];
                energies[lane] *= unfiltered[lane] * per_energy;
            }
            total_energy += sum;
            total_weight += MAX_LANES * beam->energy;
            beam->level += (map->levels[b] = (float)level_of(beam, energies, n_cells, noise_power)) / (double)n_groups;
        }
        collect_peaks(map, seen, first_doppler, least * noise_power);
    }
    map->band_power = total_energy / total_weight;
    charge(seen->model->work, rbdsp_map_work(map, seen));
}

double rbdsp_map_work(const echo_map *map, const observation *seen)
{
    double work = 0;
    for (const map_beam *beam = map->beams; beam < map->beams + map->n_zones * map->n_angles; beam++)
        work += beam->filter.count * (seen->residual.n_channels + 3) + 5 * beam->plan->length;
    return 0.5 * map->n_dopplers * work;
}

const map_beam *rbdsp_nearest_beam(const echo_map *map, const double *at)
{
    const map_beam *beam = map->beams;
    for (int zone = 1; zone < map->n_zones && at[AT_RANGE] < beam->center_m - beam->filter.reach * beam->step_m; zone++)
        beam += map->n_angles;
    for (int n = 1; n < map->n_angles && at[AT_U] < (beam[0].u + beam[1].u) / 2; n++) beam++;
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
        for (int r = 0; r < beam->filter.n_channels; r++) {
            const split weights = split_at(beam->filter.weights, r * padded(beam->filter.count));
            kernels->correlate(&weights, 1, split_at(map->rows[0], (ptrdiff_t)r * band->stride + beam->first), beam->filter.count,
                               &part);
            sum = c_add(sum, part);
        }
        if (beam->energy > 1e-20) map->ring[count++] = (float)smaller(c_power(sum) / beam->energy, 1e38);
        charge(seen->model->work, beam->filter.n_channels * (beam->filter.count + 40));
    }
    /* An exponential's median is ln 2 of its mean. */
    return count ? value_of_rank(map->ring, count, count / 2) / log(2) * echo->whole_energy / echo->energy : 0;
}
