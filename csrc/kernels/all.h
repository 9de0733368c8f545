/* Every kernel at the width LANES, as the table named KERNEL_TABLE. */
#include "table.h"
#include "base/simd.h"

#include "common.h"

#include "aperture.h"
#include "cyclic.h"
#include "correlator.h"
#include "covariance.h"
#include "half_bins.h"
#include "model.h"
#include "peaks.h"
#include "rows.h"
#include "short.h"
#include "scrambled.h"
#include "transform.h"
#include "factored.h"
#include "window.h"
#include "loading.h"
#include "response.h"
#include "grid.h"
#include "scan.h"
#include "ldl.h"

#define KERNEL(name) .name = name

const kernel_table KERNEL_TABLE = {
    .lanes = LANES,
    KERNEL(largest_magnitude),
    KERNEL(gather),
    KERNEL(interleave),
    KERNEL(deinterleave),
    KERNEL(deinterleave_swapped),
    KERNEL(pack_columns),
    KERNEL(pack_blocks),
    KERNEL(unpack_blocks),
    KERNEL(unpack_rows),
    KERNEL(interleave_rows),
    KERNEL(cyclic_prepare),
    KERNEL(cyclic_correlate),
    KERNEL(correlate_rows),
    KERNEL(dft_down_columns),
    KERNEL(dft_along_rows),
    KERNEL(multiply),
    KERNEL(combine),
    KERNEL(correlate),
    KERNEL(power_sums),
    KERNEL(power),
    KERNEL(smoothed_power),
    KERNEL(box_sum),
    KERNEL(mean_below),
    KERNEL(strongest),
    KERNEL(list_above),
    KERNEL(raise_bound),
    KERNEL(half_bin_run),
    KERNEL(resample),
    KERNEL(resample_clean),
    KERNEL(doppler_scan),
    KERNEL(window_edge),
    KERNEL(compare_symbols),
    KERNEL(read_lobe),
    KERNEL(slide_lobes),
    KERNEL(lobe_grid),
    KERNEL(array_factors),
    KERNEL(despread_band),
    KERNEL(add_pairs),
    KERNEL(correlate_fours),
    KERNEL(invert),
    KERNEL(widen),
    KERNEL(add_covariance),
    KERNEL(polynomial_peaks),
    KERNEL(phasors),
    KERNEL(echo_spectrum),
    KERNEL(match),
    KERNEL(delay_profile),
    KERNEL(delay_response),
    KERNEL(grid_search),
    KERNEL(scramble),
    KERNEL(unscramble),
    KERNEL(transform_columns),
    KERNEL(aim_taps),
    KERNEL(spread_taps),
    KERNEL(interleave_offsets),
    KERNEL(resample_slope),
    KERNEL(load_samples),
    KERNEL(filter_samples),
    KERNEL(despread),
    KERNEL(project),
    KERNEL(turn),
    KERNEL(sum_terms),
    KERNEL(product_rule),
    KERNEL(tone_rows),
    KERNEL(subtract_tone),
    KERNEL(gather_tone),
    KERNEL(filter_static),
    KERNEL(doppler_cells),
    KERNEL(scan_beam),
    KERNEL(scan_delays),
    KERNEL(cross_products),
    KERNEL(factor_ldl),
    KERNEL(forward_columns),
};

SIMD_END
