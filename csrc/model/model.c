/* What the two models share. */
#include "model.h"

#include "template.h"

int rbdsp_model_create(radar_setup *radar)
{
    radar->model = is_physical(radar) ? &rbdsp_physical_model : &rbdsp_paper_model;
    rbdsp_sent_create(radar);
    if (!radar->memory.failed) rbdsp_templates_create(radar);
    if (!radar->memory.failed) radar->model_state = radar->model->create(radar);
    if (radar->memory.failed) return RBDSP_ERROR_MEMORY;
    rbdsp_sent_follow(radar, false, radar->config.preceding, radar->config.n_preceding);
    return RBDSP_OK;
}

void rbdsp_source_create(radar_setup *radar, echo_source *source)
{
    arena *memory = &radar->memory;
    source->steering = ARENA_ARRAY(memory, cplx, radar->config.n_rx);
    source->slow = ARENA_ARRAY(memory, cplx, radar->config.n_symbols);
    source->lag = ARENA_ARRAY(memory, double, radar->config.n_rx);
    source->doppler_phase = rbdsp_arena_split(memory, radar->dft.n_slots);
    for (int row = 0; radar->config.n_symbols > 1 && row < WAVE_BY_DOPPLER; row++)
        source->beams[row] = rbdsp_arena_split(memory, radar->dft.n_slots);
}

void rbdsp_steering(int n_rx, double u, cplx *out)
{
    const cplx turn = phasor(-u / 2);
    out[0] = phasor((n_rx - 1) * u / 4);
    for (int r = 1; r < n_rx; r++) out[r] = c_mul(out[r - 1], turn);
}

void rbdsp_slow_phases(const radar_setup *radar, double doppler, cplx *out)
{
    const int n_symbols = radar->config.n_symbols;
    cplx turn = phasor(doppler * radar->symbol_period);
    out[0] = phasor(doppler * symbol_time(radar, 0));
    /* By doubling, so that no product waits for the one before. */
    for (int done = 1; done < n_symbols; done *= 2, turn = c_mul(turn, turn))
        for (int l = done; l < min_int(2 * done, n_symbols); l++) out[l] = c_mul(out[l - done], turn);
}

void rbdsp_aim_plainly(const radar_setup *radar, echo_source *source)
{
    const transform *dft = &radar->dft;
    const echo *user = &source->user;
    rbdsp_steering(radar->config.n_rx, user->u * carrier_ratio(radar, user->origin), source->steering);
    rbdsp_slow_phases(radar, user->doppler, source->slow);
    radar->kernels->phasors(make_ramp(0, (radar->half_bin + user->doppler) / dft->length), dft->index, dft->mask,
                            dft->n_slots, source->doppler_phase);
    source->n_beams = 0;
    charge(radar->work, 3.0 * dft->length + 10 * radar->config.n_symbols);
}

local_match rbdsp_match_of(const match_products *sums)
{
    const double own_energy = sums->gram[WAVE][WAVE].re;
    const cplx matched = sums->matched[WAVE];
    if (!(own_energy > 1e-20 && c_power(matched) > 0)) return (local_match){.energy = 0};
    local_match found = {.energy = c_power(matched) / own_energy, .gain = c_scale(matched, 1 / own_energy)};
    cplx shared[PARAMETERS];
    for (int a = 0; a < PARAMETERS; a++) {
        const cplx relative = c_div(sums->matched[a + 1], matched);
        shared[a] = c_scale(sums->gram[WAVE][a + 1], 1 / own_energy);
        found.gradient[a] = 2 * (relative.re - shared[a].re);
        found.gain_slope[a] = (cplx){relative.re - 2 * shared[a].re, relative.im};
        for (int b = 0; b <= a; b++)
            found.curvature[a * PARAMETERS + b] = found.curvature[b * PARAMETERS + a] =
                2 * (sums->gram[b + 1][a + 1].re / own_energy - c_conj_mul(shared[b], shared[a]).re);
    }
    return found;
}
