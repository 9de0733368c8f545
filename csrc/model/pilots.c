/* Storing the pilots in the layouts that the methods read. */
#include "observe/pilot_grid.h"
#include "radar.h"

static cplx pilot_at(const double *pilots, size_t i)
{
    return pilots ? (cplx){pilots[2 * i], pilots[2 * i + 1]} : (cplx){1, 0};
}

/* Only neighbours that are both switched on count. */
static double roughness(const radar_setup *radar)
{
    const int count = radar->config.n_subcarriers;
    const split row = split_at(radar->pilots, radar->first_subcarrier);
    cplx turn;
    double pairs[3], selves[3];
    radar->kernels->correlate(&row, 1, split_at(row, 1), count, &turn);
    radar->kernels->power_sums(row, split_at(row, 1), count, pairs);
    radar->kernels->power_sums(row, row, count, selves);
    return clamp(1 - sqrt(c_power(turn)) * selves[2] / (pairs[2] * selves[0] + 1e-30), 0, 1);
}

/* The greatest common divisor of the distances between lit subcarriers. */
static int lit_spacing(const radar_setup *radar)
{
    int spacing = 0;
    for (int k = radar->first_lit; k < radar->end_subcarrier && spacing != 1; k++) {
        if (radar->pilot_power[k] == 0) continue;
        for (int distance = k - radar->first_lit; distance;) {
            const int rest = spacing % distance;
            spacing = distance;
            distance = rest;
        }
    }
    return spacing;
}

int rbdsp_store_pilots(radar_setup *radar, const double *pilots)
{
    const rbdsp_config *config = &radar->config;
    const transform *dft = &radar->dft;
    const int first = radar->first_subcarrier, end = radar->end_subcarrier;
    const double scale = rbdsp_pilot_scale(pilots, config->n_symbols, config->n_subcarriers, config->method == RBDSP_SA2O);
    if (scale == 0) return RBDSP_ERROR_PILOTS;
    radar->pilot_scale = scale;
    radar->pilot_version++;
    for (int symbol = 0; symbol < config->n_symbols; symbol++) {
        const split row = split_at(radar->pilots, (ptrdiff_t)symbol * radar->pilot_stride);
        float *conj_im = radar->conj_pilots.im + (ptrdiff_t)symbol * radar->pilot_stride;
        for (int k = first; k < end; k++) {
            const size_t given = (size_t)symbol * config->n_subcarriers + (size_t)(k - first);
            split_set(row, k, c_scale(pilot_at(pilots, given), 1 / scale));
            conj_im[k] = -row.im[k];
        }
        radar->kernels->power(split_at(row, first), symbol > 0, end - first, radar->pilot_power + first);
        const split slots = split_at(radar->slot_pilots, (ptrdiff_t)symbol * dft->n_slots);
        for (int s = 0; s < dft->n_slots; s++) {
            const int k = dft->index[s];
            if (dft->mask[s] != 0 && k >= first && k < end) split_set(slots, s, split_get(row, k));
        }
    }
    radar->pilot_roughness = roughness(radar);
    for (radar->first_lit = first; radar->first_lit < end - 1 && radar->pilot_power[radar->first_lit] == 0;) radar->first_lit++;
    radar->comb = max_int(lit_spacing(radar), 1);
    radar->n_lit = 0;
    for (int k = first; k < end; k++) radar->n_lit += radar->pilot_power[k] > 0;
    radar->rejects_dc = radar->half_bin == 0 && radar->pilot_power[0] == 0;
    return RBDSP_OK;
}
