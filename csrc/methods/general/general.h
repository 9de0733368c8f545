/* Maximum likelihood for any array, any calibration and any times, from samples or from a channel. It searches the grid where that
 * holds, and carries on with the full samples where it does not. */
#ifndef RBDSP_GENERAL_H
#define RBDSP_GENERAL_H

#include "base/arena.h"
#include "base/work.h"

typedef struct general_ml general_ml;

/* `config` has its speed limit and its SIMD variant filled in, and outlives the method, but its arrays need not. Returns a status.
 */
int rbdsp_general_create(const rbdsp_config *config, const rbdsp_calibration *known, const rbdsp_fft_provider *ffts, arena *memory,
                         work_meter *work, general_ml **out);

/* Returns the count, in any order, or a status. */
int rbdsp_general_execute(general_ml *ml, const rbdsp_frame *frame, int n_targets, const rbdsp_target *near, int n_near,
                          rbdsp_target *found);

/* As rbdsp_set_transmission(). */
int rbdsp_general_transmit(general_ml *ml, const double *pilots, bool keeps_preceding, const double *preceding, int n_preceding);

/* The counted work of a usual frame of three users. */
double rbdsp_general_usual_work(general_ml *ml);

#endif
