#include "scales.h"

#include "base/numbers.h"

#define LIGHT_MPS 299792458.0

radar_scales rbdsp_radar_scales(const rbdsp_config *config)
{
    const int steps = config->n_subcarriers - 1;
    const double carrier_index = config->grid == RBDSP_GRID_INTEGER ? config->n_subcarriers / 2 : steps / 2.0;
    const double squint = config->spacing_hz / config->carrier_hz;
    /* Lemma 1: cos θ·(f_c + f)/f_c is linear in f, and meets the coverage at the band's edges. */
    const double low = (1 - carrier_index * squint) * cos(config->coverage_low_rad);
    const double high = (1 + (steps - carrier_index) * squint) * cos(config->coverage_high_rad);
    const double cosine_step = (low - high) / steps, max_range_m = LIGHT_MPS / (2 * config->spacing_hz);
    return (radar_scales){
        .n_subcarriers = config->n_subcarriers,
        .carrier_index = carrier_index,
        .center_cosine = low - cosine_step * carrier_index,
        .cosine_step = cosine_step,
        .squint = squint,
        .beam_cosine = larger(1.0 / config->n_tx, fabs(cosine_step)),
        .doppler_step_mps = LIGHT_MPS * squint / 2,
        .max_range_m = max_range_m,
        .range_resolution_m = max_range_m / steps,
        .symbol_s = (1 + config->cp_fraction) / config->spacing_hz,
        .delay_spread_s = (config->n_tx - 1) * fabs(cosine_step) / (2 * config->spacing_hz),
    };
}
