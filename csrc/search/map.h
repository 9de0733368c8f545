/* The coherent map of Doppler shift, direction and range, its peaks, and the noise that they are judged against. */
#ifndef RBDSP_MAP_H
#define RBDSP_MAP_H

#include "fft/scrambled.h"
#include "observe/observation.h"

enum { MOST_PEAKS = 96, MOST_LENGTHS = 28, MOST_ALIASES = 6 };
enum { PART_SUM, PART_SLOPE, PART_GAINS, PART_PRODUCT, PART_WEIGHTS, PART_ROWS }; /* see climb.h */

/* The map may show only this share of the energy that a fit finds: it loses 0.5 dB to its windows, and most often under 2.5 dB to
 * its steps. */
#define MAP_SHARE 0.5
/* Noise gives a large map dozens of peaks that are under the threshold. Once so many have failed, the lower ones would too. */
enum { MOST_FAINT = 3 };

/* From a beam's points to its ranges. */
typedef struct {
    beam_filter filter;
    const column_plan *plan;
    double step_m;
} beam_transform;

/* One direction, over a zone of ranges in which its wave's curvature hardly changes. */
typedef struct {
    double u, center_m, half_span_m;
    double width_hz;        /* rms, of its window */
    double energy, n_terms; /* of its weights, and how many points those are worth */
    double level;           /* the noise power in this direction over the frame's, at the last scan; at least 1 */
    double usual_rank, raised_rank; /* in noise powers: what it is read from, in noise alone and where it counts as raised */
    double priority;        /* of its peaks, over their energy */
    double greatest, least; /* of the group last scanned: its greatest power, and what a peak needs at its level */
    int first;              /* of the band's points */
    beam_transform whole, sector; /* over all its ranges, and over a lane's share of them; see focus.h */
} map_beam;

typedef struct {
    double at[COORDINATES];
    double energy, priority;
    bool is_climbed; /* see lobe.h */
} map_peak;

typedef struct {
    int n_angles, most_zones, n_zones, n_dopplers;
    double angle_extent; /* in rms radians of an echo's change */
    double doppler_step;
    double threshold; /* the energy, in noise powers, that noise alone gives its best echo with chance false_alarm */
    double usual_energy; /* of an echo of unit gain within the coverage */
    map_beam *beams;  /* (n_zones, n_angles), the farthest zone first */
    float *unfiltered; /* (n_dopplers) one over the share of an echo that the clutter filter leaves */
    double side_lobe;  /* the share of an echo that the map shows elsewhere, at the most; 0 if that is low. See twins.h */
    int n_aliases;
    double aliases[MOST_ALIASES]; /* the least differences in Doppler shift that the times hardly tell */
    column_plan plans[MOST_LENGTHS];
    float *weights, *scales;
    size_t most_scales;
    bool may_focus;
    float *sector_turns; /* (band.count) cells that move each lane's sector to the middle */

    float *cells, *powers, *delays, *ring; /* scratch, as are the next two */
    double *below;
    split rows[SPECTRUM_ROWS], part_rows[PART_ROWS];
    float *part_scales;

    int n_peaks;
    map_peak peaks[MOST_PEAKS]; /* by falling priority */
    double noise_power, floor;  /* the latter is the least energy of a peak */
    double most_left_out;       /* the energy of the peaks that it may have left out for the strongest's sake, or 0 */
    double band_power;          /* the mean over all directions */
} echo_map;

/* Before the observation's first plan. Returns a status. */
int rbdsp_map_create(echo_map *map, const observation *seen, arena *memory);

/* The share of an echo that the clutter filter leaves, or the least that is looked for. */
double rbdsp_unfiltered_share(const observation *seen, double doppler);

/* After the sizes of the observation's pilots have changed. It allocates nothing. */
void rbdsp_map_plan(echo_map *map, const observation *seen);

/* Finds the residual's peaks above `least` noise powers, and above `least_share` of the strongest. */
void rbdsp_map_scan(echo_map *map, const observation *seen, double noise_power, double least, double least_share);

/* Scans `cells` whose lanes hold spectra of unit energy, into `powers` and `delays`. Powers below `least_share` are rough. */
void rbdsp_scan_likeness(echo_map *map, const observation *seen, double least_share);

/* Scans the `cells` of the Doppler shifts from `first` on over all ranges, with an echo from this place as the filter. Real
 * `weights` multiply both. Gives each lane's best. */
void rbdsp_scan_weighted(echo_map *map, const observation *seen, double u, double range_m, split weights, int first, float *powers,
                         double *ranges_m);

/* For the plan: sets the beam's ranks. */
void rbdsp_plan_level(const echo_map *map, const observation *seen, map_beam *beam);

/* The typical energy that the residual gives an echo at this one's range and Doppler shift, over all directions. rbdsp_gather()
 * must have been called on it last. 0 if the array tells too few directions apart. */
double rbdsp_ring_power(const echo_map *map, const observation *seen, const scatterer *echo);

const map_beam *rbdsp_nearest_beam(const echo_map *map, const double *at);

/* The highest level of the beams that see this place. */
double rbdsp_level_at(const echo_map *map, const double *at);

/* What one scan counts for, at the most. */
double rbdsp_map_work(const echo_map *map);

/* A uniform aperture's resolution is this many rms radians of an echo's change: 2π/√12. */
#define CELL_RAD 1.8138

static inline bool is_covered(const rbdsp_config *config, double u)
{
    return u <= cos(config->coverage_low_rad) && u >= cos(config->coverage_high_rad);
}

static inline double doppler_of_cell(const echo_map *map, int i) { return (i - (map->n_dopplers - 1) / 2.0) * map->doppler_step; }

/* After a beam's scan. An echo at the first cell's very range would be far more curved than the beam is. */
static inline double range_of_cell(const echo_map *map, int b, int lane)
{
    const map_beam *beam = &map->beams[b];
    const double step_m = beam->whole.step_m;
    return larger(beam->center_m + step_m * map->delays[b * MAX_LANES + lane], smaller(step_m / 3, beam->center_m));
}

/* In steps, from a summit to the top of the parabola through its neighbours' amplitudes. */
static inline double summit_offset(const float *power, ptrdiff_t stride)
{
    const double before = sqrt(power[-stride]), after = sqrt(power[stride]);
    const double own = sqrt(power[0]);
    return own < larger(before, after) || before * after == 0 ? 0 : (after - before) / (2 * (2 * own - before - after) + 1e-300);
}

static inline double n_directions(const echo_map *map) { return larger(map->angle_extent / CELL_RAD, 1); }
static inline double doppler_sharpness(const observation *seen) { return TWO_PI * seen->time_spread; }

/* Scans over range take this many steps to a cell, and this many in all at the most. */
enum { STEPS_PER_CELL = 3, RIPPLE_POINTS = 63 };
static inline double range_step_s(const observation *seen) { return cell_s(seen->model->config) / STEPS_PER_CELL; }

/* In a beam's steps: how far the range of a peak may be off. */
#define MAP_ERROR_STEPS 1.5
/* Whether one scan cannot both span that and show the ripples; see lobe.h. */
static inline bool is_narrow_beam(const observation *seen, const map_beam *beam)
{
    return MAP_ERROR_STEPS * round_trip_s(beam->whole.step_m) > RIPPLE_POINTS * range_step_s(seen);
}

static inline double range_cell_m(const observation *seen) { return cell_m(seen->model->config); }

static inline double within_ranges(const observation *seen, double range_m)
{
    const double period_m = seen->range_period_m, inside_m = clamp(range_m, seen->lowest[AT_RANGE], seen->highest[AT_RANGE]);
    return period_m > 0 && inside_m != range_m ? clamp(range_m - period_m * floor(range_m / period_m), 0, period_m) : inside_m;
}

/* In symbols: the rms spread in time of five. Fewer hardly tell users apart by their Doppler shifts. */
#define LONG_FRAME_SPREAD 1.4
static inline bool is_short_frame(const observation *seen) { return seen->time_spread < LONG_FRAME_SPREAD; }

#endif
