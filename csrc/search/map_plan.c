/* Where the map's cells lie, their matched filters, and the threshold that follows from their number. */
#include <string.h>

#include "focus.h"

enum { ANGLE_STEPS = 1024, MOST_ZONES = 24, MOST_DOPPLERS = 1 << 20 };

/* From one cell to the next, in rms radians of an echo's change. Halfway between them a match is 1.5 dB down. */
#define STEP_RAD 1.15
/* Where the speed limit leaves room for finer steps than this, the outer cells stay empty. */
#define FINEST_STEP_RAD 0.45
/* A beam keeps the narrowest part of the band with this share of its energy: a rainbow's main lobe, but for its skirts. */
#define WINDOW_SHARE 0.88
/* A window with this many points for each that counts spans grating lobes. Without the points between those, which have under this
 * share of their power, a bound rules out noise before the long transform. */
#define SPARSE_RATIO 16.0
#define GAP_SHARE 0.04
/* In turns between places of a transform. Up to this, a quadratic spline's aliases stay 18 dB down. */
#define SPLINE_REACH 0.33
/* The map looks for curved waves from this many times the arrays' reach; the fit follows them nearer. */
#define NEAREST_REACHES 3.0
/* A slower echo than keeps this share through the clutter filter is not looked for. */
#define LEAST_KEPT 0.005
/* In a null an echo changes without limit, but nothing there is seen. Larger arrays than this work allows have no deep fades. */
#define MOST_SHARPENING 2.5
#define MOST_PROBING_WORK 2e4
/* Outside the coverage, an echo this much weaker than the usual is not looked for. It fills the band, and would take most of the
 * time. */
#define UNLIT_SHARE 1e-4
/* Of two peaks that may be each other's grating lobes, the one within the coverage is tried first. */
#define OUTSIDE_PRIORITY 0.5
/* Planning and scanning beyond this much work would take minutes. */
#define MOST_WORK 1e12

static double most_curvature(const observation *seen)
{
    return 1 / larger(NEAREST_REACHES * seen->model->response.nearest_m, range_cell_m(seen) / 2);
}

static int count_zones(const observation *seen, double least_curvature)
{
    const double bend_rad = rbdsp_curvature_sharpness(&seen->model->response) * (most_curvature(seen) - least_curvature);
    return (int)clamp(ceil(bend_rad / STEP_RAD), 1, MOST_ZONES);
}

static double count_dopplers(double most_doppler, double time_spread)
{
    return MAX_LANES * larger(ceil(2 * most_doppler * TWO_PI * time_spread / (STEP_RAD * MAX_LANES)), 1);
}

/* Where antennas add up to little, an echo changes faster with its angle than their places say. The observation's band is still
 * free, and serves as one of evenly spaced subcarriers. */
static double sharpness_at(const echo_map *map, const observation *seen, double angle_rad)
{
    const array_response *response = &seen->model->response;
    const rbdsp_config *config = seen->model->config;
    const double usual = rbdsp_angle_sharpness(response, angle_rad);
    double least_s, most_s;
    rbdsp_response_delays(response, &least_s, &most_s);
    const double count = smaller(2 * (most_s - least_s) * config->spacing_hz * config->n_subcarriers + 4, config->n_subcarriers);
    if (!is_covered(config, cos(angle_rad)) || has_pattern(response) ||
        rbdsp_response_work(response, (int)count) > MOST_PROBING_WORK)
        return usual;
    const frequency_axis band = {
        (int)count, padded((int)count), seen->band.ticks, config->spacing_hz * config->n_subcarriers / (2 * floor(count)), 2,
        0,          seen->band.gains};
    for (int i = 0; i < band.stride; i++) band.ticks[i] = 2 * i + 1 - band.count;
    for (int i = 0; i < band.stride * config->n_rx; i++) split_set(band.gains, i, (cplx){i % band.stride < band.count, 0});
    cplx products[4][4];
    rbdsp_respond(response, &band, cos(angle_rad), 1e4 * response->nearest_m, 0, map->rows);
    seen->model->kernels->cross_products(map->rows, map->rows, 2, band.stride * config->n_rx, products[0]);
    const double by_u =
        sqrt(larger(products[1][1].re * products[0][0].re - c_power(products[0][1]), 0)) / (products[0][0].re + 1e-300);
    return clamp(by_u * sin(angle_rad), usual, MOST_SHARPENING * usual);
}

/* Beams lie evenly along the path that an echo takes as its angle sweeps. */
static int place_angles(echo_map *map, const observation *seen, arena *memory)
{
    const array_response *response = &seen->model->response;
    const double first_rad = acos(response->most_u), step_rad = (acos(response->least_u) - first_rad) / ANGLE_STEPS;
    double path[ANGLE_STEPS + 1] = {0};
    for (int i = 0; i < ANGLE_STEPS; i++)
        path[i + 1] = path[i] + step_rad * (sharpness_at(map, seen, first_rad + (i + 0.5) * step_rad) + 1e-9);
    map->angle_extent = path[ANGLE_STEPS];
    if (!(map->angle_extent < 1e6)) return RBDSP_ERROR_MEMORY;
    map->n_angles = (int)ceil(map->angle_extent / STEP_RAD);
    map->most_zones = count_zones(seen, 0);
    if (!(map->beams = ARENA_ARRAY(memory, map_beam, (size_t)map->n_angles * map->most_zones))) return RBDSP_ERROR_MEMORY;
    for (int n = 0, i = 0; n < map->n_angles; n++) {
        const double wanted = (n + 0.5) * map->angle_extent / map->n_angles;
        while (path[i + 1] < wanted) i++;
        map->beams[n].u = cos(first_rad + step_rad * (i + (wanted - path[i]) / (path[i + 1] - path[i])));
    }
    return RBDSP_OK;
}

int rbdsp_map_create(echo_map *map, const observation *seen, arena *memory)
{
    const radar_model *model = seen->model;
    for (int row = 0; row < SPECTRUM_ROWS; row++)
        map->rows[row] = rbdsp_arena_split(memory, (size_t)spectrum_length(seen) + MAX_LANES);
    for (int row = 0; row < PART_ROWS; row++) map->part_rows[row] = rbdsp_arena_split(memory, spectrum_length(seen));
    const int status = memory->failed ? RBDSP_ERROR_MEMORY : place_angles(map, seen, memory);
    if (status) return status;
    const size_t n_beams = (size_t)map->n_angles * map->most_zones, n_points = (size_t)spectrum_length(seen);
    const double span = model->pilots.symbol_times[model->pilots.n_symbols - 1];
    const double n_dopplers = count_dopplers(model->most_doppler, span / 2 + 0.3);
    const double planning = (double)n_beams * rbdsp_response_work(&model->response, seen->band.stride);
    if (!(n_dopplers < MOST_DOPPLERS && planning < MOST_WORK / 10 &&
          n_dopplers * model->pilots.n_symbols * (double)n_points < MOST_WORK))
        return RBDSP_ERROR_MEMORY;

    /* The steps in range are finest when all the energy is at the band's two ends. */
    map->most_scales = 4 * (size_t)seen->band.stride + 64;
    for (int i = 0; i == 0 || (size_t)map->plans[i - 1].length < 2 * map->most_scales; i++) {
        if (i == MOST_LENGTHS || memory->failed) return RBDSP_ERROR_MEMORY;
        rbdsp_column_plan_create(&map->plans[i], 4 << i, memory);
    }
    map->unfiltered = rbdsp_arena_reserve(memory, (size_t)n_dopplers, sizeof(float));
    map->weights = rbdsp_arena_reserve(memory, n_beams, 2 * n_points * sizeof(float));
    map->scales = rbdsp_arena_reserve(memory, 2 * n_beams, map->most_scales * sizeof(float));
    map->part_scales = rbdsp_arena_reserve(memory, map->most_scales, sizeof(float));
    map->cells = rbdsp_arena_reserve(memory, n_points, CELL_FLOATS * sizeof(float));
    map->powers = ARENA_ARRAY(memory, float, n_beams * MAX_LANES);
    map->delays = ARENA_ARRAY(memory, float, n_beams * MAX_LANES);
    map->below = rbdsp_arena_reserve(memory, (size_t)seen->band.stride + 1, MAX_LANES * sizeof(double));
    map->sector_turns = rbdsp_arena_reserve(memory, seen->band.stride, CELL_FLOATS * sizeof(float));
    map->ring = ARENA_ARRAY(memory, float, map->n_angles);
    return memory->failed ? RBDSP_ERROR_MEMORY : RBDSP_OK;
}

/* Returns the window's rms width in hertz. */
static double measure_window(const observation *seen, map_beam *beam, const float *power)
{
    const frequency_axis *band = &seen->band;
    double sums[3] = {0};
    beam->energy = 1e-300;
    for (int i = beam->first; i < beam->first + beam->whole.filter.count; i++) {
        const double offset = band->ticks[i] - band->ticks[beam->first];
        beam->energy += power[i];
        sums[0] += square(power[i]);
        sums[1] += power[i] * offset;
        sums[2] += power[i] * square(offset);
    }
    beam->n_terms = larger(square(beam->energy) / (sums[0] + 1e-300), 1);
    return sqrt(larger(sums[2] / beam->energy - square(sums[1] / beam->energy), 0)) * band->tick_hz;
}

/* Sets the beam's window from its spectrum in rows[0], and returns the window's rms width in hertz. */
static double choose_window(const echo_map *map, const observation *seen, map_beam *beam, bool keeps_all)
{
    const frequency_axis *band = &seen->band;
    float *power = map->rows[1].re;
    double total = 0, held = 0;
    for (int r = 0; r < seen->residual.n_channels; r++)
        seen->model->kernels->power(split_at(map->rows[0], (ptrdiff_t)r * band->stride), r > 0, band->count, power);
    for (int i = 0; i < band->count; i++) total += power[i];
    beam->first = 0;
    beam->whole.filter.count = band->count;
    for (int first = 0, end = 0; first < band->count && total > 0; held -= power[first++]) {
        while (end < band->count && held < WINDOW_SHARE * total) held += power[end++];
        if (held < WINDOW_SHARE * total) break;
        if (end - first >= beam->whole.filter.count) continue;
        beam->first = first;
        beam->whole.filter.count = end - first;
    }
    /* A flat spectrum's window would save little, and lose its share. */
    if (keeps_all || beam->whole.filter.count > WINDOW_SHARE * WINDOW_SHARE * band->count) {
        beam->first = 0;
        beam->whole.filter.count = band->count;
    }
    const double width_hz = measure_window(seen, beam, power);
    if (keeps_all || beam->whole.filter.count < SPARSE_RATIO * beam->n_terms) return width_hz;
    for (int i = 0; i < band->count; i++) {
        if (power[i] > GAP_SHARE * beam->energy / beam->n_terms) continue;
        power[i] = 0;
        for (int at = i; at < spectrum_length(seen); at += band->stride) split_set(map->rows[0], at, (cplx){0, 0});
    }
    return measure_window(seen, beam, power);
}

static const column_plan *plan_for(const echo_map *map, double least_length)
{
    const column_plan *plan = map->plans;
    while (plan->length < least_length && (size_t)plan->length < 2 * map->most_scales) plan++;
    return plan;
}

/* The shorter of two transforms: on the band's own spacing, or on the coarsest that a spline allows. It takes its scales from
 * *scales on, and moves that on. */
static beam_transform choose_transform(const echo_map *map, const observation *seen, const map_beam *beam, double half_span_m,
                                       float **scales)
{
    const frequency_axis *band = &seen->band;
    const double half_span_s = round_trip_s(half_span_m), width_rad = TWO_PI * beam->width_hz;
    double step_s = clamp(STEP_RAD / (width_rad + 1e-300), 2.2 * half_span_s / (double)map->most_scales, half_span_s);
    const column_plan *spread = plan_for(map, ceil(half_span_s / step_s - 0.2) / SPLINE_REACH);
    const column_plan *exact = band->spacing ? plan_for(map, 1 / (step_s * band->spacing * band->tick_hz)) : NULL;
    beam_filter filter = beam->whole.filter;
    filter.spreads = !exact || spread < exact;
    const column_plan *plan = filter.spreads ? spread : exact;
    step_s = filter.spreads ? half_span_s / floor(SPLINE_REACH * plan->length) : 1 / (plan->length * band->spacing * band->tick_hz);
    filter.places_per_tick = (float)(step_s * plan->length * band->tick_hz);
    filter.reach = (int)smaller(half_span_s / step_s + 0.01, (double)(map->most_scales / 2 - 1));
    if (2 * width_rad * half_span_s < STEP_RAD) filter.reach = 0;
    filter.scales = *scales;
    for (int n = -filter.reach; n <= filter.reach; n++) {
        const double x = PI * n / plan->length, root = n && filter.spreads ? sin(x) / x : 1, droop = square(root * root * root);
        *(*scales)++ = beam->energy > 1e-20 ? (float)(1 / (beam->energy * droop)) : 0;
    }
    return (beam_transform){filter, plan, step_s / round_trip_s(1)};
}

static void plan_beams(echo_map *map, const observation *seen)
{
    const frequency_axis *band = &seen->band;
    const int n_channels = seen->residual.n_channels;
    const double least = smaller(1 / seen->highest[AT_RANGE], most_curvature(seen));
    float *weights = map->weights, *scales = map->scales;
    map->n_zones = count_zones(seen, least);
    for (int zone = 0; zone < map->n_zones; zone++) {
        const double step = (most_curvature(seen) - least) / map->n_zones,
                     far_m = zone ? 1 / (least + zone * step) : seen->highest[AT_RANGE];
        const double near_m = zone + 1 < map->n_zones ? 1 / (least + (zone + 1) * step) : seen->lowest[AT_RANGE];
        /* Most targets are far, so a single zone is made for them. */
        const double curved_m = 1 / (least + (zone + (map->n_zones > 1 ? 0.5 : 0.2)) * step);
        for (int n = 0; n < map->n_angles; n++) {
            map_beam *beam = &map->beams[zone * map->n_angles + n];
            *beam = (map_beam){.u = map->beams[n].u, .center_m = (near_m + far_m) / 2, .level = 1};
            beam->priority = is_covered(seen->model->config, beam->u) ? 1 : OUTSIDE_PRIORITY;
            rbdsp_respond(&seen->model->response, band, beam->u, curved_m, beam->center_m, map->rows);
            beam->width_hz = choose_window(map, seen, beam, false);
            beam->half_span_m = (far_m - near_m) / 2;
            const int count = beam->whole.filter.count, stride = padded(count);
            beam->whole.filter.weights = (split){weights, weights + n_channels * stride};
            beam->whole.filter.ticks = band->ticks + beam->first;
            beam->whole.filter.n_channels = n_channels;
            memset(weights, 0, 2 * sizeof(float) * (size_t)(n_channels * stride));
            for (int r = 0; r < n_channels; r++)
                for (int i = 0; i < count; i++)
                    split_set(beam->whole.filter.weights, r * stride + i,
                              split_get(map->rows[0], (ptrdiff_t)r * band->stride + beam->first + i));
            weights += 2 * n_channels * stride;
            beam->whole = choose_transform(map, seen, beam, beam->half_span_m, &scales);
            beam->sector = choose_transform(map, seen, beam, beam->half_span_m / MAX_LANES, &scales);
        }
    }
}

void rbdsp_scan_weighted(echo_map *map, const observation *seen, double u, double range_m, split weights, int first, float *powers,
                         double *ranges_m)
{
    const kernel_table *kernels = seen->model->kernels;
    const frequency_axis *band = &seen->band;
    const split filter = map->rows[SPECTRUM];
    map_beam beam = {.center_m = (seen->lowest[AT_RANGE] + seen->highest[AT_RANGE]) / 2};
    float *scales = map->part_scales, delays[MAX_LANES], energies[MAX_LANES];
    rbdsp_respond(&seen->model->response, band, u, range_m, beam.center_m, map->rows);
    for (int pass = 0; pass < 2; pass++) {
        for (ptrdiff_t at = 0; at < spectrum_length(seen); at += band->stride)
            kernels->multiply(split_at(filter, at), weights, 0, band->stride, split_at(filter, at));
        if (pass == 0) beam.width_hz = choose_window(map, seen, &beam, 1);
    }
    beam.whole.filter = (beam_filter){filter, band->ticks, band->count, .n_channels = seen->residual.n_channels};
    const beam_transform whole = choose_transform(map, seen, &beam, seen->highest[AT_RANGE] - beam.center_m, &scales);
    kernels->scan_beam(&whole.filter, whole.plan, map->cells, map->unfiltered + first, 0, powers, delays, energies);
    for (int lane = 0; lane < MAX_LANES; lane++) ranges_m[lane] = beam.center_m + whole.step_m * delays[lane];
    charge(seen->model->work, 0.5 * MAX_LANES * (3.0 * spectrum_length(seen) + 5.0 * whole.plan->length));
}

/* The match of noise is a χ² field. By Rice's formula, it crosses a high level t about extent·√(t/π)·exp(−t) times along a line. */
static double threshold_of(const echo_map *map, const observation *seen)
{
    double extents[COORDINATES] = {map->angle_extent, 0, 2 * seen->model->most_doppler * doppler_sharpness(seen)}, level = 20;
    for (int b = 0; b < map->n_zones * map->n_angles; b++)
        extents[AT_RANGE] += TWO_PI * map->beams[b].width_hz * round_trip_s(2 * map->beams[b].half_span_m) / map->n_angles;
    /* A grid may span more than is asked for, or leave what is far or fast to the samples. */
    const rbdsp_config *config = seen->model->config;
    const double all_m = seen->range_period_m > 0 ? seen->highest[AT_RANGE] : symbol_m(config) + cell_m(config);
    extents[AT_RANGE] *= smaller(config->max_range_m > 0 ? config->max_range_m : INFINITY, all_m) / seen->highest[AT_RANGE];
    for (int pass = 0; pass < 3; pass++) {
        double n_peaks = 1;
        for (int i = 0; i < COORDINATES; i++) n_peaks *= 1 + extents[i] * sqrt(level / PI);
        level = larger(log(n_peaks) - log(config->false_alarm), 3);
    }
    return level;
}

/* Its one cell in range is empty, and spans its zone. */
static void leave_unsearched(map_beam *beam)
{
    beam->whole.step_m = beam->half_span_m;
    beam->energy = 1e-300;
    beam->whole.filter.count = beam->whole.filter.reach = beam->sector.filter.count = 0;
}

double rbdsp_unfiltered_share(const observation *seen, double doppler)
{
    cplx mean = {0, 0};
    for (int p = 0; loses_its_mean(seen, doppler) && p < seen->residual.n_times; p++)
        mean = c_add(mean, c_scale(phasor(doppler * seen->times[p]), square(seen->residual.weights[p])));
    /* An alias of what stands still is that only at one frequency. */
    const double walk_rad = doppler * doppler_sharpness(seen) * doppler_squint(seen) * seen->band.ticks[seen->band.count - 1];
    return larger(1 - c_power(mean), clamp(square(walk_rad), LEAST_KEPT, 1));
}

void rbdsp_map_plan(echo_map *map, const observation *seen)
{
    plan_beams(map, seen);
    double total = 0, count = 1e-300;
    for (const map_beam *beam = map->beams; beam < map->beams + map->n_angles; beam++) {
        total += is_covered(seen->model->config, beam->u) * beam->energy;
        count += is_covered(seen->model->config, beam->u);
    }
    map->usual_energy = total / count;
    for (map_beam *beam = map->beams; beam < map->beams + map->n_zones * map->n_angles; beam++)
        if (!is_covered(seen->model->config, beam->u) && beam->energy < UNLIT_SHARE * map->usual_energy)
            leave_unsearched(beam);
    const double limit = seen->highest[AT_DOPPLER];
    map->n_dopplers = (int)count_dopplers(limit, seen->time_spread);
    map->doppler_step = seen->time_spread > 0 ? larger(2 * limit / map->n_dopplers, FINEST_STEP_RAD / doppler_sharpness(seen)) : 0;
    for (int i = 0; i < map->n_dopplers; i++) {
        const double doppler = doppler_of_cell(map, i);
        const bool is_searched = fabs(doppler) - map->doppler_step / 2 < limit;
        map->unfiltered[i] = is_searched ? (float)(1 / rbdsp_unfiltered_share(seen, doppler)) : 0;
    }
    for (map_beam *beam = map->beams; beam < map->beams + map->n_zones * map->n_angles; beam++) rbdsp_plan_level(map, seen, beam);
    rbdsp_focus_plan(map, seen);
    map->threshold = threshold_of(map, seen);
}
