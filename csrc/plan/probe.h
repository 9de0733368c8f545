/* A plan's transform by itself, for the tests and the benchmarks. Not real-time, and not thread-safe. */
#ifndef RBDSP_PROBE_H
#define RBDSP_PROBE_H

#include "rbdsp.h"

/* Runs rbdsp_transform_forward or _inverse `repeats` times. All three arrays are fft_size interleaved numbers
 * from the lowest index up. Returns a status. */
int rbdsp_probe_transform(const rbdsp_plan *plan, const float *in, const float *weight, int inverse, int repeats,
                          float *out);

/* How many transforms of that direction the plan has run. */
int64_t rbdsp_probe_count(const rbdsp_plan *plan, int inverse);

/* Counts the changes of pilots. */
unsigned rbdsp_probe_pilot_version(const rbdsp_plan *plan);

#endif
