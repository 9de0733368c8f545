#include "response.h"

/* At endfire, d(sin θ)/du is infinite. This keeps the slopes of arrays with depth, and of patterns, finite. */
#define LEAST_SINE 0.02
/* The work of one antenna at one frequency, and of a uniform line of them. */
#define TERM_COST 3.0
#define LINE_COST 8.0
#define PATTERN_COST 32.0
/* A usual target is this many times the arrays' reach away. */
#define USUAL_REACHES 200.0
/* A line's closed form leaves −90 dB of an echo whose wave bends by this from its middle to its ends. */
#define MOST_BEND_RAD 0.025

/* How much farther an antenna is from the target than the origin is, and the slopes of that by u and by range. */
typedef struct {
    double length_m, slopes[2];
} excess_path;

typedef struct {
    double u, sine, sine_slope, range_m;
    bool is_curved, is_held; /* the latter: nearer than nearest_m */
} viewpoint;

static viewpoint view_from(const array_response *response, double u, double range_m)
{
    const double sine = sqrt(larger(1 - u * u, 0));
    return (viewpoint){u, sine, -u / larger(sine, LEAST_SINE), larger(range_m, response->nearest_m), response->is_physical,
                       range_m < response->nearest_m};
}

static inline excess_path path_to(const viewpoint *view, double x_m, double y_m)
{
    const double along_m = x_m * view->u + y_m * view->sine, along_slope = x_m + y_m * view->sine_slope;
    if (!view->is_curved) return (excess_path){-along_m, {-along_slope, 0}};
    const double range_m = view->range_m, gap = x_m * x_m + y_m * y_m - 2 * range_m * along_m;
    const double distance_m = sqrt(larger(range_m * range_m + gap, 1e-6 * range_m * range_m)), inverse = 1 / distance_m;
    return (excess_path){gap / (distance_m + range_m),
                         {-range_m * along_slope * inverse, view->is_held ? 0 : (range_m - along_m) * inverse - 1}};
}

static excess_path path_to_center(const viewpoint *view, const antenna_array *array)
{
    return path_to(view, array->center_x_m, array->center_y_m);
}

/* What all antennas of an array share. */
typedef struct {
    const viewpoint *view;
    excess_path center;
    double turns_per_m, squint, tick_hz, delay_s;
} array_view;

static inline antenna_term term_of(const array_view *from, const antenna *one, excess_path path)
{
    const double turns = from->turns_per_m * (path.length_m - from->center.length_m);
    return (antenna_term){make_ramp(one->turns + turns, turns * from->squint - (one->delay_s + from->delay_s) * from->tick_hz),
                          (float)one->size,
                          {(float)(TWO_PI * from->turns_per_m * (path.slopes[0] - from->center.slopes[0])),
                           (float)(TWO_PI * from->turns_per_m * (path.slopes[1] - from->center.slopes[1]))}};
}

static inline excess_path blend(const excess_path *paths, double before, double own, double after)
{
    return (excess_path){before * paths[0].length_m + own * paths[1].length_m + after * paths[2].length_m,
                         {before * paths[0].slopes[0] + own * paths[1].slopes[0] + after * paths[2].slopes[0],
                          before * paths[0].slopes[1] + own * paths[1].slopes[1] + after * paths[2].slopes[1]}};
}

/* Part of a uniform line. Its paths are the parabola through three of Gauss's points. */
static line_term line_of(const array_view *from, const antenna_array *array, int first, int count)
{
    const antenna *start = array->at, *step = &array->step;
    const double middle = first + (count - 1) / 2.0, node = sqrt(0.6), rad_per_m = TWO_PI * from->turns_per_m;
    excess_path paths[3];
    for (int i = 0; i < 3; i++)
        paths[i] = path_to(from->view, start->x_m + (middle + (i - 1) * node * count / 2) * step->x_m, start->y_m);
    const double curve = 0.5 / square(node), mean_curve = curve * (1 - 1 / square(count)) / 3;
    const excess_path tilt = blend(paths, -0.5 / node, 0, 0.5 / node), bend = blend(paths, curve, -2 * curve, curve);
    const double half_turns = from->turns_per_m * tilt.length_m / count, bend_rad = rad_per_m * bend.length_m;
    const antenna mean = {.delay_s = start->delay_s + middle * step->delay_s,
                          .size = start->size * count * (1 - square(bend_rad) * 2 / 45),
                          .turns = start->turns + middle * step->turns};
    return (line_term){term_of(from, &mean, blend(paths, mean_curve, 1 - 2 * mean_curve, mean_curve)),
                       count,
                       make_ramp(step->turns / 2 + half_turns, half_turns * from->squint - step->delay_s / 2 * from->tick_hz),
                       {(float)(rad_per_m * tilt.slopes[0]), (float)(rad_per_m * tilt.slopes[1])},
                       (float)bend_rad,
                       {(float)(rad_per_m * bend.slopes[0]), (float)(rad_per_m * bend.slopes[1])}};
}

static double highest_wavenumber(const array_response *response)
{
    return TWO_PI * (response->carrier_hz - response->lowest_hz) / SPEED_OF_LIGHT_MPS;
}

/* Into how many straight enough parts a line is cut, for a wave from this range; 0 if its antennas are better summed singly. */
static int count_lines(const array_response *response, const antenna_array *array, double range_m)
{
    if (!array->is_uniform || !response->is_physical) return array->is_uniform;
    const double nearest_m = larger(range_m - array->radius_m, 1e-3 * range_m);
    const double count =
        ceil(array->count * fabs(array->step.x_m) * sqrt(highest_wavenumber(response) / (8 * MOST_BEND_RAD * nearest_m)));
    return count * LINE_COST < array->count * TERM_COST ? max_int((int)count, 1) : 0;
}

/* Sums the array, or gives one antenna of a receive array. All are late by from.delay_s, with the slopes `delay_slopes`.
 * On receive, what was `sent` and the channel's gains multiply it. */
static void sum_array(const array_response *response, const frequency_axis *axis, array_view from, const antenna_array *array,
                      int channel, const double *delay_slopes, const split *sent, const split *out)
{
    from.squint = array->is_narrowband ? 0 : axis->tick_hz / response->carrier_hz;
    const int n_lines = count_lines(response, array, from.view->range_m);
    const antenna_sum sum = {
        response->terms, response->lines, n_lines ? 0 : array->is_combined ? array->count : 1, n_lines, (float)from.squint,
        {(float)(-TWO_PI * axis->tick_hz * delay_slopes[0]), (float)(-TWO_PI * axis->tick_hz * delay_slopes[1])}};
    for (int i = 0, first = 0; i < n_lines; first += response->lines[i++].count)
        response->lines[i] = line_of(&from, array, first, (array->count + i) / n_lines);
    for (const antenna *one = array->at + channel; one < array->at + channel + sum.n_terms; one++)
        response->terms[one - array->at - channel] = term_of(&from, one, path_to(from.view, one->x_m, one->y_m));
    response->kernels->sum_terms(&sum, axis->ticks, axis->stride, sent, split_at(axis->gains, (ptrdiff_t)channel * axis->stride),
                                 out);
    charge(response->work, (LINE_COST * sum.n_lines + TERM_COST * sum.n_terms) * axis->stride);
}

/* On the subcarriers: the gain, by cubic Hermite interpolation in angle, and its slope by angle. */
static void interpolate_angle(const array_response *response, const antenna_pattern *pattern, double angle_rad, const split *out)
{
    const double *angles = pattern->angles_rad;
    int row = 0;
    for (int end = pattern->n_angles - 1; end - row > 1;) {
        const int middle = (row + end) / 2;
        if (angles[middle] <= angle_rad) row = middle;
        else end = middle;
    }
    const double h = angles[row + 1] - angles[row], t = clamp((angle_rad - angles[row]) / h, 0, 1), s = 1 - t;
    const ptrdiff_t at = (ptrdiff_t)row * response->n_subcarriers, next = at + response->n_subcarriers;
    const split rows[4] = {split_at(pattern->gains, at), split_at(pattern->gains, next), split_at(pattern->slopes, at),
                           split_at(pattern->slopes, next)};
    const cplx weights[2][4] = {{{s * s * (1 + 2 * t), 0}, {t * t * (1 + 2 * s), 0}, {h * t * s * s, 0}, {-h * t * t * s, 0}},
                                {{-6 * t * s / h, 0}, {6 * t * s / h, 0}, {s * (s - 2 * t), 0}, {t * (t - 2 * s), 0}}};
    for (int i = 0; i < 2; i++) response->kernels->combine((split){0}, rows, weights[i], 4, response->n_subcarriers, out[i]);
}

static void apply_pattern(const array_response *response, const frequency_axis *axis, const viewpoint *view,
                          const antenna_pattern *pattern, const split *beam)
{
    if (!pattern->n_angles) return;
    const split *rows = response->rows[1], *known = response->pattern_rows;
    const double per_u = -1 / larger(view->sine, LEAST_SINE), last = response->n_subcarriers - 1;
    const double per_tick = axis->tick_hz / response->spacing_hz, lowest = response->lowest_hz / response->spacing_hz;
    interpolate_angle(response, pattern, acos(view->u), known);
    for (int i = 0; i < axis->stride; i++) {
        const double place = clamp(axis->ticks[i] * per_tick - lowest, 0, last);
        const int m = (int)smaller(place, last - 1);
        for (int row = 0; row < 2; row++) {
            const cplx low = split_get(known[row], m), rise = c_sub(split_get(known[row], m + 1), low);
            split_set(rows[row], i, c_scale(c_add(low, c_scale(rise, place - m)), row ? per_u : 1));
        }
        split_set(rows[SPECTRUM_BY_RANGE], i, (cplx){0, 0});
    }
    response->kernels->product_rule(beam, rows, (split){0}, axis->stride, beam);
    charge(response->work, PATTERN_COST * axis->stride);
}

void rbdsp_respond(const array_response *response, const frequency_axis *axis, double u, double range_m, double delay_range_m,
                   const split *rows)
{
    const antenna_array *tx = &response->tx, *rx = &response->rx;
    const viewpoint view = view_from(response, u, range_m);
    const excess_path out = path_to_center(&view, tx), in = path_to_center(&view, rx);
    const excess_path back = rx->is_narrowband ? (excess_path){0} : in;
    const double delay_s = (2 * delay_range_m + out.length_m + back.length_m) / SPEED_OF_LIGHT_MPS + response->cable_delay_s;
    const double delay_slopes[2] = {(out.slopes[0] + back.slopes[0]) / SPEED_OF_LIGHT_MPS,
                                    (2 + out.slopes[1] + back.slopes[1]) / SPEED_OF_LIGHT_MPS};
    const split *sent = response->rows[0];
    const double turns_per_m = -response->carrier_hz / SPEED_OF_LIGHT_MPS;
    sum_array(response, axis, (array_view){&view, out, turns_per_m, 0, axis->tick_hz, delay_s - axis->delay_origin_s}, tx, 0,
              delay_slopes, NULL, sent);
    apply_pattern(response, axis, &view, &tx->pattern, sent);
    apply_pattern(response, axis, &view, &rx->pattern, sent);
    for (int r = 0; r < response->n_channels; r++) {
        const ptrdiff_t at = (ptrdiff_t)r * axis->stride;
        const split channel[SPECTRUM_ROWS] = {split_at(rows[0], at), split_at(rows[1], at), split_at(rows[2], at)};
        sum_array(response, axis, (array_view){&view, in, turns_per_m, 0, axis->tick_hz, 0}, rx, r, (double[2]){0}, sent, channel);
    }
    charge(response->work, 2 * TERM_COST * response->n_channels * axis->stride);
}

double rbdsp_response_work(const array_response *response, int n_points)
{
    const antenna_array *arrays[2] = {&response->tx, &response->rx};
    double cost = 2 * TERM_COST * response->n_channels;
    for (int i = 0; i < 2; i++) {
        const int n_lines = count_lines(response, arrays[i], USUAL_REACHES * response->nearest_m);
        cost += (n_lines ? LINE_COST * n_lines : TERM_COST * arrays[i]->count) + (arrays[i]->pattern.n_angles ? PATTERN_COST : 0);
    }
    return cost * n_points;
}

double rbdsp_detour_m(const array_response *response, double u, double range_m, double *slope)
{
    const viewpoint view = view_from(response, u, range_m);
    const excess_path out = path_to_center(&view, &response->tx), back = path_to_center(&view, &response->rx);
    *slope = out.slopes[1] + back.slopes[1];
    return out.length_m + back.length_m;
}

void rbdsp_response_delays(const array_response *response, double *least_s, double *most_s)
{
    const double across_s = (response->tx.radius_m + response->rx.radius_m) / SPEED_OF_LIGHT_MPS;
    *least_s = response->cable_delay_s + response->tx.shortest_delay_s + response->rx.shortest_delay_s - across_s;
    *most_s = response->cable_delay_s + response->tx.longest_delay_s + response->rx.longest_delay_s + across_s;
}

/* The variance, over the antennas, of their distance across the line of sight, or of half its square. */
static double spread_across(const antenna_array *array, double angle_rad, bool squared)
{
    const double sine = sin(angle_rad), cosine = cos(angle_rad);
    double sums[3] = {0};
    for (const antenna *one = array->at; one < array->at + array->count; one++) {
        const double across = one->x_m * sine - one->y_m * cosine, value = squared ? square(across) / 2 : across;
        sums[0] += square(one->size);
        sums[1] += square(one->size) * value;
        sums[2] += square(one->size * value);
    }
    return larger(sums[2] / sums[0] - square(sums[1] / sums[0]), 0);
}

static double pattern_spread(const array_response *response, const antenna_pattern *pattern, double angle_rad)
{
    if (!pattern->n_angles) return 0;
    const split *rows = response->pattern_rows;
    double power = 1e-300, slope_power = 0;
    cplx common = {0, 0};
    interpolate_angle(response, pattern, angle_rad, rows);
    for (int m = 0; m < response->n_subcarriers; m++) {
        power += c_power(split_get(rows[0], m));
        slope_power += c_power(split_get(rows[1], m));
        common = c_add(common, c_conj_mul(split_get(rows[0], m), split_get(rows[1], m)));
    }
    /* In a null the shape may turn over at once, but no finer than the table shows. */
    const double finest = pattern->n_angles / (pattern->angles_rad[pattern->n_angles - 1] - pattern->angles_rad[0]);
    return clamp(slope_power / power - c_power(c_scale(common, 1 / power)), 0, square(2 * finest));
}

double rbdsp_angle_sharpness(const array_response *response, double angle_rad)
{
    const antenna_array *tx = &response->tx, *rx = &response->rx;
    return sqrt(square(highest_wavenumber(response)) * (spread_across(tx, angle_rad, false) + spread_across(rx, angle_rad, false)) +
                pattern_spread(response, &tx->pattern, angle_rad) + pattern_spread(response, &rx->pattern, angle_rad));
}

double rbdsp_curvature_sharpness(const array_response *response)
{
    double most = 0;
    for (int i = 0; response->is_physical && i < 4; i++)
        most = larger(most, spread_across(&response->tx, i * PI / 4, true) + spread_across(&response->rx, i * PI / 4, true));
    return highest_wavenumber(response) * sqrt(most);
}

int rbdsp_response_create(array_response *response, const rbdsp_config *config, const rbdsp_calibration *calibration,
                          const kernel_table *kernels, work_meter *work, arena *memory)
{
    *response = (array_response){.kernels = kernels,
                                 .work = work,
                                 .n_channels = config->n_rx,
                                 .n_subcarriers = config->n_subcarriers,
                                 .is_physical = config->model == RBDSP_MODEL_PHYSICAL,
                                 .carrier_hz = config->carrier_hz,
                                 .spacing_hz = config->spacing_hz,
                                 .lowest_hz = lowest_subcarrier(config) * config->spacing_hz,
                                 .cable_delay_s = round_trip_s(config->range_offset_m),
                                 .least_u = -1,
                                 .most_u = 1};
    const int status = rbdsp_arrays_create(config, calibration, memory, &response->tx, &response->rx);
    if (status) return status;
    const antenna_array *arrays[2] = {&response->tx, &response->rx};
    response->nearest_m = SPEED_OF_LIGHT_MPS / config->carrier_hz;
    response->terms = ARENA_ARRAY(memory, antenna_term, max_int(response->tx.count, response->rx.count));
    response->lines = ARENA_ARRAY(memory, line_term, max_int(response->tx.count, response->rx.count));
    for (int i = 0; i < 2; i++) {
        const antenna_pattern *pattern = &arrays[i]->pattern;
        response->nearest_m = larger(response->nearest_m, 1.1 * arrays[i]->radius_m);
        response->pattern_rows[i] = rbdsp_arena_split(memory, padded(config->n_subcarriers));
        if (!pattern->n_angles) continue;
        response->most_u = smaller(response->most_u, cos(larger(pattern->angles_rad[0], 0)));
        response->least_u = larger(response->least_u, cos(smaller(pattern->angles_rad[pattern->n_angles - 1], PI)));
    }
    return memory->failed ? RBDSP_ERROR_MEMORY : RBDSP_OK;
}

void rbdsp_response_reserve(array_response *response, int most_points, arena *memory)
{
    for (int i = 0; i < 2; i++)
        for (int row = 0; row < SPECTRUM_ROWS; row++) response->rows[i][row] = rbdsp_arena_split(memory, padded(most_points));
}
