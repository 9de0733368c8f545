/* What the antennas do: each channel's gain at any frequencies, for an echo from any place, with its slopes. Nothing above this
 * folder knows where the antennas are. */
#ifndef RBDSP_RESPONSE_H
#define RBDSP_RESPONSE_H

#include "antennas.h"
#include "base/work.h"
#include "kernels/table.h"

/* A spectrum, and its slopes by u = cos θ and by range. */
enum { SPECTRUM, SPECTRUM_BY_U, SPECTRUM_BY_RANGE, SPECTRUM_ROWS };

/* The frequencies of an observation, ascending. Points from `count` to `stride` repeat the last, with a gain of 0. */
typedef struct {
    int count, stride;
    int32_t *ticks;
    double tick_hz;
    int spacing;           /* in ticks, if the points are evenly spaced; else 0 */
    double delay_origin_s; /* the data were advanced by this */
    split gains;           /* (n_channels, stride) multiply every echo */
} frequency_axis;

typedef struct {
    const kernel_table *kernels;
    work_meter *work;
    antenna_array tx, rx;
    int n_channels, n_subcarriers;
    bool is_physical;
    double carrier_hz, spacing_hz, lowest_hz, cable_delay_s;
    double nearest_m;          /* waves from nearer than this are no more curved */
    double least_u, most_u;    /* where the patterns are known */
    antenna_term *terms;       /* scratch, as are the rest */
    line_term *lines;
    split rows[2][SPECTRUM_ROWS], pattern_rows[2];
} array_response;

/* Returns a status. */
int rbdsp_response_create(array_response *response, const rbdsp_config *config, const rbdsp_calibration *calibration,
                          const kernel_table *kernels, work_meter *work, arena *memory);
/* Then this, for axes of up to `most_points`. The caller checks memory->failed. */
void rbdsp_response_reserve(array_response *response, int most_points, arena *memory);

/* Fills SPECTRUM_ROWS rows of (n_channels, axis->stride). The wave is curved as from `range_m`, and late as from `delay_range_m`.
 * The carrier's phase at the arrays' centres is left out. */
void rbdsp_respond(const array_response *response, const frequency_axis *axis, double u, double range_m, double delay_range_m,
                   const split *rows);

/* The way by the arrays' centres, less twice the range; and its slope by the range. */
double rbdsp_detour_m(const array_response *response, double u, double range_m, double *slope);

/* The least and the most that the antennas and the cables add to an echo's round trip. */
void rbdsp_response_delays(const array_response *response, double *least_s, double *most_s);

/* How fast an echo changes, in rms radians: with its angle, and with the inverse of its range in metres. */
double rbdsp_angle_sharpness(const array_response *response, double angle_rad);
double rbdsp_curvature_sharpness(const array_response *response);

/* What a usual call of rbdsp_respond() counts for. */
double rbdsp_response_work(const array_response *response, int n_points);

static inline bool has_pattern(const array_response *response)
{
    return response->tx.pattern.n_angles || response->rx.pattern.n_angles;
}

/* The phase on an axis of an advance by `delay_s`. */
static inline phase_ramp advance_by(const frequency_axis *axis, double delay_s) { return make_ramp(0, delay_s * axis->tick_hz); }

static inline double round_trip_s(double range_m) { return 2 * range_m / SPEED_OF_LIGHT_MPS; }

/* The range whose round trip lasts a symbol; and the band's resolution, in delay and in range. */
static inline double symbol_m(const rbdsp_config *config) { return 1 / (config->spacing_hz * round_trip_s(1)); }
static inline double cell_s(const rbdsp_config *config) { return 1 / (config->spacing_hz * config->n_subcarriers); }
static inline double cell_m(const rbdsp_config *config) { return symbol_m(config) / config->n_subcarriers; }

#endif
