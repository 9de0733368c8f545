/* Every kernel at the width LANES, as the table named KERNEL_TABLE. */
#include "table.h"
#include "base/simd.h"

#include "common.h"

#include "cyclic.h"
#include "model.h"
#include "peaks.h"
#include "rows.h"
#include "transform.h"
#include "window.h"

const kernel_table KERNEL_TABLE = {
    LANES,
    largest_magnitude, gather, interleave, deinterleave, pack_columns, pack_blocks, unpack_blocks, interleave_blocks,
    cyclic_prepare, cyclic_correlate,
    multiply, combine, correlate, power_sums,
    power, smoothed_power, box_sum, mean_below, strongest, add_scaled,
    resample, resample_clean, doppler_scan, window_edge,
    phasors, echo_spectrum, match, delay_profile, grid_search,
};

SIMD_END
