/* A transmit or a receive array as it really is: the design's or the caller's, with the calibration on top. */
#ifndef RBDSP_ANTENNAS_H
#define RBDSP_ANTENNAS_H

#include <stdbool.h>

#include "base/arena.h"

typedef struct {
    double x_m, y_m, delay_s, size, turns; /* the last two are its weight */
} antenna;

/* An antenna's measured gain over angle and subcarrier. */
typedef struct {
    int n_angles; /* 0 if there is none */
    double *angles_rad;
    split gains, slopes; /* (n_angles, n_subcarriers); the latter by angle */
} antenna_pattern;

typedef struct {
    int count;
    antenna *at;
    bool is_combined;   /* into one channel, as a transmit array always is */
    bool is_narrowband; /* the paper's receive array, whose phases are the carrier's at every frequency */
    bool is_uniform;    /* places, delays and phases step evenly along x, with weights of one size */
    antenna step;       /* if so, from one to the next */
    double center_x_m, center_y_m, radius_m, shortest_delay_s, longest_delay_s;
    antenna_pattern pattern;
} antenna_array;

/* From a checked configuration and a whole calibration. Returns a status. */
int rbdsp_arrays_create(const rbdsp_config *config, const rbdsp_calibration *calibration, arena *memory, antenna_array *tx,
                        antenna_array *rx);

/* Lemma 1: the delay between the paper's transmit antennas, and the cosine of the carrier's direction. */
void rbdsp_rainbow_design(const rbdsp_config *config, double *delay_step_s, double *center_u);

/* The lowest subcarrier's offset from the carrier, in subcarrier spacings. */
static inline double lowest_subcarrier(const rbdsp_config *config)
{
    return config->grid == RBDSP_GRID_INTEGER ? -(config->n_subcarriers / 2) : -(config->n_subcarriers - 1) / 2.0;
}

#endif
