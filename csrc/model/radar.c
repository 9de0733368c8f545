/* Turning a checked configuration into working units, with the transform and the buffers that follow from it. */
#include "radar.h"

/* A channel's gain below this has no inverse in floats. */
#define LEAST_CHANNEL_POWER 1e-36

/* Lemma 1: the lowest and the highest subcarrier point at the edges of the coverage. */
static void derive_geometry(radar_setup *radar)
{
    const rbdsp_config *c = &radar->config;
    radar->first_subcarrier = -(c->n_subcarriers / 2);
    radar->end_subcarrier = radar->first_subcarrier + c->n_subcarriers;
    radar->half_bin = c->n_subcarriers % 2 == 0 && c->grid == RBDSP_GRID_CENTERED ? 0.5 : 0;
    radar->squint = c->spacing_hz / (2 * c->carrier_hz);
    const double lowest = radar->first_subcarrier + radar->half_bin, highest = lowest + c->n_subcarriers - 1;
    const double low = (1 + 2 * lowest * radar->squint) * cos(c->coverage_low_rad);
    const double high = (1 + 2 * highest * radar->squint) * cos(c->coverage_high_rad);
    radar->sweep = (low - high) / (2 * (highest - lowest));
    radar->center_u = (low + high) / 2 + (lowest + highest) * radar->sweep;
    radar->lobe_bins = clamp(1 / (c->n_tx * beam_step(radar, radar->center_u)), 0, c->n_subcarriers);
    radar->symbol_period = 1 + c->cp_fraction;
    radar->mps_per_bin = mps_per_bin(c);
}

static int create_pilots(radar_setup *radar)
{
    const rbdsp_config *c = &radar->config;
    radar->pilot_stride = padded(c->n_subcarriers) + MAX_LANES;
    const size_t count = (size_t)c->n_symbols * radar->pilot_stride;
    const split pilots = rbdsp_arena_split(&radar->memory, count);
    float *conj_im = ARENA_ARRAY(&radar->memory, float, count);
    float *power = ARENA_ARRAY(&radar->memory, float, radar->pilot_stride);
    radar->slot_pilots = rbdsp_arena_split(&radar->memory, radar->channel_length);
    if (radar->memory.failed) return RBDSP_ERROR_MEMORY;
    radar->pilots = split_at(pilots, -radar->first_subcarrier);
    radar->conj_pilots = (split){radar->pilots.re, conj_im - radar->first_subcarrier};
    radar->pilot_power = power - radar->first_subcarrier;
    return rbdsp_store_pilots(radar, c->pilots);
}

static int copy_imperfections(radar_setup *radar)
{
    const rbdsp_config *c = &radar->config;
    radar->channel_correction = ARENA_ARRAY(&radar->memory, cplx, c->n_rx);
    if (c->tx_delay_error_s || c->tx_phase_error_rad) {
        radar->tx_delay_error = ARENA_ARRAY(&radar->memory, double, c->n_tx);
        radar->tx_phase_error_turns = ARENA_ARRAY(&radar->memory, double, c->n_tx);
    }
    if (radar->memory.failed) return RBDSP_ERROR_MEMORY;

    for (int r = 0; r < c->n_rx; r++) {
        const cplx gain =
            c->channel_gains ? (cplx){c->channel_gains[2 * r], c->channel_gains[2 * r + 1]} : (cplx){1, 0};
        if (c_power(gain) < LEAST_CHANNEL_POWER) return RBDSP_ERROR_ARGUMENT;
        radar->channel_correction[r] = c_div((cplx){1, 0}, gain);
    }
    for (int i = 0; i < c->n_tx; i++) {
        if (c->tx_delay_error_s) radar->tx_delay_error[i] = c->tx_delay_error_s[i] * c->spacing_hz;
        if (c->tx_phase_error_rad) radar->tx_phase_error_turns[i] = c->tx_phase_error_rad[i] / TWO_PI;
    }
    return RBDSP_OK;
}

static void create_rows(radar_setup *radar)
{
    const transform *dft = &radar->dft;
    radar->slot_ones = (split){dft->mask, ARENA_ARRAY(&radar->memory, float, dft->n_slots)};
    radar->time_lever = (split){radar->slot_ones.im, ARENA_ARRAY(&radar->memory, float, dft->n_slots)};
    radar->ones = (split){ARENA_ARRAY(&radar->memory, float, dft->n_slots), radar->slot_ones.im};
    radar->counting = ARENA_ARRAY(&radar->memory, int32_t, dft->n_slots);
    for (int s = 0; s < dft->n_slots && !radar->memory.failed; s++) {
        radar->time_lever.im[s] = (float)(TWO_PI * dft->index[s] / dft->length);
        radar->ones.re[s] = 1;
        radar->counting[s] = s;
    }
}

void rbdsp_remove_dc(const radar_setup *radar, split samples)
{
    cplx sum;
    radar->kernels->correlate(&radar->slot_ones, 1, samples, radar->dft.n_slots, &sum);
    sum = c_scale(sum, -1.0 / radar->dft.length);
    radar->kernels->combine(samples, &radar->slot_ones, &sum, 1, radar->dft.n_slots, samples);
}

int rbdsp_radar_create(radar_setup *radar, double widest_doppler)
{
    const rbdsp_config *c = &radar->config;
    radar->kernels = rbdsp_kernels(c->simd);
    radar->loops = !c->preceding;
    derive_geometry(radar);

    /* Room for a window of several lobes at the band's edge, shifted by any Doppler, and a vector past it. */
    const int halo = (int)(2 * widest_doppler + 7 * larger(radar->lobe_bins, 2.25)) + 2 * MAX_LANES;
    int status = rbdsp_transform_create(&radar->dft, c->fft_size, halo, radar->kernels, &radar->ffts, &radar->memory,
                                        radar->work);
    if (status) return status;
    rbdsp_interpolator_create(&radar->taps, &radar->dft, &radar->memory);
    create_rows(radar);
    radar->channel_length = c->n_symbols * radar->dft.n_slots;
    radar->frame = rbdsp_arena_split(&radar->memory, (size_t)c->n_rx * radar->channel_length);
    return (status = create_pilots(radar)) ? status : copy_imperfections(radar);
}
