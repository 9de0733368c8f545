#include "antennas.h"

#include "base/sized.h"

enum { MAX_ANTENNAS = 1 << 16, MAX_PATTERN_ANGLES = 1 << 16 };

/* In turns: a line that is this near to uniform leaves −80 dB of its echo to the closed form. */
#define UNIFORM_TOLERANCE 1.5e-5
/* A pattern may end this far short of the coverage, as angles printed in degrees do. */
#define ANGLE_TOLERANCE_RAD 1e-6
/* In wavelengths, and in symbols: beyond these, phases and transforms lose their meaning. */
#define FARTHEST_ANTENNA 1e9
#define LONGEST_DELAY 4.0

void rbdsp_rainbow_design(const rbdsp_config *config, double *delay_step_s, double *center_u)
{
    const double lowest_hz = lowest_subcarrier(config) * config->spacing_hz;
    const double highest_hz = lowest_hz + (config->n_subcarriers - 1) * config->spacing_hz;
    const double low = (1 + lowest_hz / config->carrier_hz) * cos(config->coverage_low_rad);
    const double high = (1 + highest_hz / config->carrier_hz) * cos(config->coverage_high_rad);
    *delay_step_s = (high - low) / (2 * (highest_hz - lowest_hz));
    *center_u = (low + high) / 2 - (lowest_hz + highest_hz) * *delay_step_s;
}

static void set_weight(antenna *to, cplx weight)
{
    to->size = sqrt(c_power(weight));
    to->turns = c_turns(weight);
}

static cplx complex_at(const double *values, size_t i) { return (cplx){values[2 * i], values[2 * i + 1]}; }

/* The paper counts from antenna 0, and the physical model from the middle. Receive antennas run towards −x. */
static void place_papers(const rbdsp_config *config, bool is_tx, antenna_array *array)
{
    const double pitch_m = (is_tx ? 1 : -1) * SPEED_OF_LIGHT_MPS / (2 * config->carrier_hz);
    const double origin = config->model == RBDSP_MODEL_PHYSICAL ? (array->count - 1) / 2.0 : 0;
    double delay_step_s = 0, center_u = 0;
    if (is_tx) rbdsp_rainbow_design(config, &delay_step_s, &center_u);
    for (int i = 0; i < array->count; i++)
        array->at[i] = (antenna){(i - origin) * pitch_m, 0, i * delay_step_s, 1, -i * center_u / 2};
    array->is_narrowband = !is_tx && config->model == RBDSP_MODEL_PAPER;
}

/* The slope of the parabola through a row and its neighbours, or of the line where there are only two. */
static cplx slope_at(const rbdsp_array *given, int n_subcarriers, int row, int m)
{
    const int n = given->n_pattern_angles, first = clamp_int(row - 1, 0, max_int(n - 3, 0));
    const double *x = given->pattern_angles_rad + first;
    cplx y[3], steps[2];
    for (int i = 0; i < min_int(n, 3); i++) y[i] = complex_at(given->pattern_gains, (size_t)(first + i) * n_subcarriers + m);
    for (int i = 0; i < min_int(n - 1, 2); i++) steps[i] = c_scale(c_sub(y[i + 1], y[i]), 1 / (x[i + 1] - x[i]));
    if (n < 3) return steps[0];
    return c_add(steps[0], c_scale(c_sub(steps[1], steps[0]), (2 * x[row - first] - x[0] - x[1]) / (x[2] - x[0])));
}

static int copy_pattern(const rbdsp_config *config, const rbdsp_array *given, arena *memory, antenna_pattern *pattern)
{
    const int n = given->n_pattern_angles, width = config->n_subcarriers;
    const double *angles = given->pattern_angles_rad;
    if (n == 0) return RBDSP_OK;
    if (n < 2 || n > MAX_PATTERN_ANGLES || !angles || !given->pattern_gains ||
        !(angles[0] <= config->coverage_low_rad + ANGLE_TOLERANCE_RAD && angles[0] > -TWO_PI) ||
        !(angles[n - 1] >= config->coverage_high_rad - ANGLE_TOLERANCE_RAD && angles[n - 1] < 2 * TWO_PI))
        return RBDSP_ERROR_ARRAY;
    for (int row = 1; row < n; row++)
        if (!(angles[row] > angles[row - 1])) return RBDSP_ERROR_ARRAY;
    *pattern = (antenna_pattern){n, ARENA_ARRAY(memory, double, n), rbdsp_arena_split(memory, (size_t)n * width),
                                 rbdsp_arena_split(memory, (size_t)n * width)};
    if (memory->failed) return RBDSP_ERROR_MEMORY;
    for (int row = 0; row < n; row++) {
        pattern->angles_rad[row] = angles[row];
        for (int m = 0; m < width; m++) {
            const size_t at = (size_t)row * width + m;
            const cplx gain = complex_at(given->pattern_gains, at), slope = slope_at(given, width, row, m);
            if (!(c_power(gain) + c_power(slope) < 1e60)) return RBDSP_ERROR_ARRAY;
            split_set(pattern->gains, (ptrdiff_t)at, gain);
            split_set(pattern->slopes, (ptrdiff_t)at, slope);
        }
    }
    return RBDSP_OK;
}

static int place(const rbdsp_config *config, bool is_tx, arena *memory, antenna_array *array)
{
    const rbdsp_array *theirs = is_tx ? config->tx : config->rx;
    const int expected = is_tx ? config->n_tx : config->n_rx;
    rbdsp_array given = {.n_antennas = expected};
    if (theirs) copy_sized(&given, sizeof given, theirs, theirs->size);
    array->count = given.n_antennas;
    array->is_combined = is_tx || given.combine;
    if (array->count < 1 || array->count > MAX_ANTENNAS || (theirs && !given.positions_m) ||
        expected != (!is_tx && given.combine ? 1 : array->count))
        return RBDSP_ERROR_ARRAY;
    if (!(array->at = ARENA_ARRAY(memory, antenna, array->count))) return RBDSP_ERROR_MEMORY;
    if (!theirs) place_papers(config, is_tx, array);
    for (int i = 0; theirs && i < array->count; i++) {
        array->at[i] =
            (antenna){given.positions_m[2 * i], given.positions_m[2 * i + 1], given.delays_s ? given.delays_s[i] : 0, 1, 0};
        if (given.weights) set_weight(&array->at[i], complex_at(given.weights, i));
    }
    return copy_pattern(config, &given, memory, &array->pattern);
}

static void add_transmit_errors(const rbdsp_config *config, const rbdsp_calibration *calibration, antenna_array *tx)
{
    for (int i = 0; i < tx->count; i++) {
        antenna *one = &tx->at[i];
        if (config->tx_delay_error_s) one->delay_s += config->tx_delay_error_s[i];
        if (config->tx_phase_error_rad) one->turns += config->tx_phase_error_rad[i] / TWO_PI;
        if (calibration->tx_delays_s) one->delay_s += calibration->tx_delays_s[i];
        if (!calibration->tx_gains) continue;
        one->size *= sqrt(c_power(complex_at(calibration->tx_gains, i)));
        one->turns += c_turns(complex_at(calibration->tx_gains, i));
    }
}

/* It sets the array's step. */
static bool is_uniform(const rbdsp_config *config, antenna_array *array)
{
    const antenna *first = array->at, *last = first + array->count - 1;
    const double highest_hz = config->carrier_hz + config->n_subcarriers * config->spacing_hz / 2;
    if (!array->is_combined || array->count < 2) return false;
    const double turn_step = wrapped(first[1].turns - first->turns);
    const double turn_span = turn_step * (array->count - 1) + wrapped(last->turns - first->turns - turn_step * (array->count - 1));
    const double n_steps = array->count - 1;
    array->step =
        (antenna){(last->x_m - first->x_m) / n_steps, 0, (last->delay_s - first->delay_s) / n_steps, 0, turn_span / n_steps};
    for (int i = 0; i < array->count; i++) {
        const double share = i / n_steps;
        const antenna *one = first + i;
        const double off_m = hypot(one->x_m - first->x_m - share * (last->x_m - first->x_m), one->y_m - first->y_m);
        const double off_s = one->delay_s - first->delay_s - share * (last->delay_s - first->delay_s);
        const double off_turns = off_m * highest_hz / SPEED_OF_LIGHT_MPS + fabs(off_s) * (highest_hz - config->carrier_hz) +
                                 fabs(wrapped(one->turns - first->turns - share * turn_span)) +
                                 fabs(one->size / first->size - 1) / TWO_PI;
        if (!(off_turns < UNIFORM_TOLERANCE)) return false;
    }
    return true;
}

static int measure(const rbdsp_config *config, double pitch_scale, antenna_array *array)
{
    double power = 0;
    array->shortest_delay_s = array->longest_delay_s = array->at->delay_s;
    for (antenna *one = array->at; one < array->at + array->count; one++) {
        one->x_m *= pitch_scale;
        one->y_m *= pitch_scale;
        if (!(hypot(one->x_m, one->y_m) * config->carrier_hz < FARTHEST_ANTENNA * SPEED_OF_LIGHT_MPS && one->size < 1e15 &&
              fabs(one->turns) < 1e12 && isfinite(one->delay_s)))
            return RBDSP_ERROR_ARRAY;
        array->radius_m = larger(array->radius_m, hypot(one->x_m, one->y_m));
        power += square(one->size);
        array->center_x_m += square(one->size) * one->x_m;
        array->center_y_m += square(one->size) * one->y_m;
        array->shortest_delay_s = smaller(array->shortest_delay_s, one->delay_s);
        array->longest_delay_s = larger(array->longest_delay_s, one->delay_s);
    }
    if (!(power > 1e-30)) return RBDSP_ERROR_ARRAY;
    array->center_x_m /= power;
    array->center_y_m /= power;
    array->is_uniform = is_uniform(config, array);
    const double longest_s = larger(-array->shortest_delay_s, array->longest_delay_s);
    return larger(longest_s, array->radius_m / SPEED_OF_LIGHT_MPS) * config->spacing_hz <= LONGEST_DELAY ? RBDSP_OK
                                                                                                         : RBDSP_ERROR_ARRAY;
}

int rbdsp_arrays_create(const rbdsp_config *config, const rbdsp_calibration *calibration, arena *memory, antenna_array *tx,
                        antenna_array *rx)
{
    const double pitch_scale = calibration->pitch_scale != 0 ? calibration->pitch_scale : 1;
    int status;
    if ((status = place(config, true, memory, tx)) || (status = place(config, false, memory, rx))) return status;
    add_transmit_errors(config, calibration, tx);
    return (status = measure(config, pitch_scale, tx)) ? status : measure(config, pitch_scale, rx);
}
