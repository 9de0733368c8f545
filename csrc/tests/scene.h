/* Echoes by direct sums, for the C checks. Shares no arithmetic with the library. */
#ifndef SCENE_H
#define SCENE_H

#include <stdio.h>
#include <stdlib.h>

#include "rbdsp.h"

#define SCENE_PI 3.14159265358979323846

#define REQUIRE(condition, ...)                                              \
    do {                                                                     \
        if (!(condition)) {                                                  \
            fprintf(stderr, "%s:%d: %s: ", __FILE__, __LINE__, #condition);  \
            fprintf(stderr, __VA_ARGS__);                                    \
            fputc('\n', stderr);                                             \
            exit(1);                                                         \
        }                                                                    \
    } while (0)

/* From one seeded sequence. */
double uniform(double low, double high);
static inline int pick(int low, int high) { return (int)uniform(low, high + 1); }
#define ONE_OF(...) ((const double[]){__VA_ARGS__}[pick(0, sizeof((const double[]){__VA_ARGS__}) / sizeof(double) - 1)])

/* Table I for a method, with every size spelt out. */
rbdsp_config table_one(rbdsp_method method, int n_rx);
/* ML on 16 antennas and 48 subcarriers of the integer grid, with a prefix shorter than most paths. */
rbdsp_config testbed(rbdsp_model model, int n_symbols);
size_t frame_floats(const rbdsp_config *config);

/* Each returns memory of exactly the right size, for the caller to free. */
double *qpsk_pilots(const rbdsp_config *config);
float *echo(const rbdsp_config *config, const rbdsp_target *users, int n_users, double noise_power);
/* For small systems, and a frame sent in a loop. Symbols switch abruptly, so past the prefix it is good to about −20 dB. */
float *physical_echo(const rbdsp_config *config, const rbdsp_target *users, int n_users, double noise_power);

/* Users of unit gain, spread evenly over the middle of the coverage, ascending. */
void place_users(const rbdsp_config *config, double max_speed_mps, rbdsp_target *users, int n_users);

/* Whatever a frame holds, each target must pass this. `context` names the case in the message. */
void require_well_formed(const rbdsp_target *target, double least_angle_rad, double max_speed_mps, const char *context);

#endif
