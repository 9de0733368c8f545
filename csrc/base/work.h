/* Counting a frame's work, so that it can be capped without a clock. */
#ifndef RBDSP_WORK_H
#define RBDSP_WORK_H

#include <stdatomic.h>
#include <stdbool.h>

/* The unit is one pass of complex multiply-adds over one sample: about a third of a nanosecond with AVX2. Only ratios
 * matter, and they are the same for every SIMD variant, so a cap cuts a frame at the same point on every machine. */
typedef struct {
    double spent, limit;
    const atomic_bool *is_cancelled; /* set by another thread; may be NULL */
} work_meter;

/* For each bin and each delay of the kernels delay_profile and delay_response. */
#define DELAY_SUM_COST 0.32

static inline void charge(work_meter *work, double cost) { work->spent += cost; }
static inline bool cancelled(const work_meter *work)
{
    return work->is_cancelled && atomic_load_explicit(work->is_cancelled, memory_order_relaxed);
}
static inline bool exhausted(const work_meter *work) { return work->spent >= work->limit || cancelled(work); }

#endif
