#include "scales.h"

#define LIGHT_MPS 299792458.0

/* How many antennas, half a wavelength apart, are as long as this array. */
static double aperture(const rbdsp_array *array, int n_uniform, double carrier_hz)
{
    if (!array || !array->positions_m) return n_uniform;
    double low_m = INFINITY, high_m = -INFINITY;
    for (int i = 0; i < array->n_antennas; i++)
        low_m = smaller(low_m, array->positions_m[2 * i]), high_m = larger(high_m, array->positions_m[2 * i]);
    return 1 + larger(high_m - low_m, 0) * 2 * carrier_hz / LIGHT_MPS;
}

int rbdsp_radar_scales(const rbdsp_config *config, radar_scales *radar)
{
    if (config->n_subcarriers < 2 || config->n_tx < 1 || config->n_symbols < 1) return 0;
    const int steps = config->n_subcarriers - 1;
    const double carrier_index = config->grid == RBDSP_GRID_INTEGER ? config->n_subcarriers / 2 : steps / 2.0;
    const double squint = config->spacing_hz / config->carrier_hz;
    /* Lemma 1: cos θ·(f_c + f)/f_c is linear in f, and meets the coverage at the band's edges. */
    const double low = (1 - carrier_index * squint) * cos(config->coverage_low_rad);
    const double high = (1 + (steps - carrier_index) * squint) * cos(config->coverage_high_rad);
    const double cosine_step = config->tx ? 0 : (low - high) / steps, max_range_m = LIGHT_MPS / (2 * config->spacing_hz);
    const double symbol_s = (1 + config->cp_fraction) / config->spacing_hz, *times_s = config->symbol_times_s;
    const double frame_s = symbol_s + (times_s ? times_s[config->n_symbols - 1] - times_s[0] : (config->n_symbols - 1) * symbol_s);
    const double n_antennas =
        larger(aperture(config->tx, config->n_tx, config->carrier_hz), aperture(config->rx, config->n_rx, config->carrier_hz));
    *radar = (radar_scales){
        .n_subcarriers = config->n_subcarriers,
        .carrier_index = carrier_index,
        .center_cosine = low - cosine_step * carrier_index,
        .cosine_step = cosine_step,
        .squint = squint,
        .beam_cosine = larger(1 / n_antennas, fabs(cosine_step)),
        .doppler_step_mps = LIGHT_MPS * squint / 2,
        .max_range_m = max_range_m,
        .range_resolution_m = max_range_m / steps,
        .velocity_resolution_mps = LIGHT_MPS / (2 * config->carrier_hz * frame_s),
        .lobe_range_m = max_range_m * larger(1.0 / steps, fabs(cosine_step) * n_antennas / 2),
        .symbol_s = symbol_s,
        .lowest_cosine = smaller(cos(config->coverage_low_rad), cos(config->coverage_high_rad)),
        .highest_cosine = larger(cos(config->coverage_low_rad), cos(config->coverage_high_rad)),
        .delay_spread_s = (config->n_tx - 1) * fabs(cosine_step) / (2 * config->spacing_hz),
    };
    return squint > 0 && max_range_m > 0 && symbol_s > 0 && frame_s > 0 &&
           isfinite(low + high + max_range_m + frame_s + n_antennas + radar->velocity_resolution_mps);
}
