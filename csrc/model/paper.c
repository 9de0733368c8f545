/* The paper's echo, in closed form: see radar.h. */
#include <stdlib.h>

#include "template.h"

/* Room for each antenna's phase, if the transmitter's errors are known. */
static void *create(radar_setup *radar)
{
    return radar->tx_delay_error ? ARENA_ARRAY(&radar->memory, phase_ramp, radar->config.n_tx) : NULL;
}

static const phase_ramp *aim_antennas(const radar_setup *radar, const echo *user)
{
    phase_ramp *antennas = radar->model_state;
    const double step = beam_step(radar, user->u), start = beam_phase(radar, user->u, user->origin);
    for (int i = 0; i < radar->config.n_tx; i++) {
        const double place = i - (radar->config.n_tx - 1) / 2.0, late = radar->tx_delay_error[i];
        antennas[i] = make_ramp(place * start + radar->tx_phase_error_turns[i] - (user->origin + radar->half_bin) * late,
                                place * step - late);
    }
    charge(radar->work, 3.0 * radar->config.n_tx * radar->dft.length);
    return antennas;
}

static void make_spectra(const radar_setup *radar, const echo_source *source, split pilots, int n_rows, const split *out)
{
    const transform *dft = &radar->dft;
    const echo *user = &source->user;
    const echo_shape shape = shape_of(radar, user);
    const phase_ramp *antennas = radar->tx_delay_error && !source->ideal ? aim_antennas(radar, user) : NULL;
    radar->kernels->echo_spectrum(&shape, antennas, pilots, dft->index, user->origin,
                                  (float)angle_rate_of(radar, user->origin),
                                  (float)(PI * radar->config.n_tx * radar->squint), dft->n_slots, n_rows, out);
    for (int s = 0; source->delay_reach && n_rows > 1 && s < dft->n_slots; s++) {
        const float kept = abs(dft->index[s] - user->origin) <= source->delay_reach;
        out[WAVE_BY_DELAY].re[s] *= kept;
        out[WAVE_BY_DELAY].im[s] *= kept;
    }
    charge(radar->work, (n_rows > 1 ? 10.0 : 8.0) * dft->length);
}

static void synthesise(const radar_setup *radar, echo_source *source, const symbol_block *block, int n_rows,
                       const split *rows)
{
    const transform *dft = &radar->dft;
    const split pilots = split_at(radar->slot_pilots, (ptrdiff_t)block->first * dft->n_slots);
    if (radar->stream->n_blocks == 1) {
        make_spectra(radar, source, pilots, n_rows, rows);
        for (int row = 0; row < n_rows; row++) rbdsp_transform_inverse(dft, rows[row], source->doppler_phase, rows[row]);
        return;
    }
    const split *conj_beams = source->beams;
    if (source->n_beams < n_rows) {
        make_spectra(radar, source, radar->slot_ones, source->n_beams = n_rows, conj_beams);
        for (int row = 0; row < n_rows; row++)
            for (int s = 0; s < dft->n_slots; s++) conj_beams[row].im[s] = -conj_beams[row].im[s];
    }
    for (int row = 0; row < n_rows; row++)
        rbdsp_transform_inverse_of(dft, pilots, conj_beams[row], source->doppler_phase, rows[row]);
}

static void spectra(const radar_setup *radar, const echo_source *source, const split *rows)
{
    make_spectra(radar, source, radar->slot_ones, WAVE_BY_DOPPLER, rows);
}

/* With the gain eliminated, the match is |C|²/E: C correlates the echo with the spectrum, and E is the echo's energy.
 * The derivatives by angle are with respect to n_tx·π·ψ. */
typedef struct {
    cplx value, slope[PARAMETERS], bend[PARAMETERS][PARAMETERS]; /* C; `bend` is filled for column ≥ row */
    double energy[3];                                            /* E, and its derivatives by angle */
} correlation;

static void add_turned(cplx *sum, cplx turn, cplx term) { *sum = c_add(*sum, c_mul(turn, term)); }

static correlation correlate(const radar_setup *radar, const search_row *row, const echo *user, int reach)
{
    const int first = max_int(-reach, radar->first_subcarrier - user->origin);
    const int count = min_int(reach, radar->end_subcarrier - user->origin) - first;
    const echo_shape shape = shape_of(radar, user);
    correlation c = {.energy = {1e-30}};
    for (int symbol = 0; symbol < radar->config.n_symbols; symbol++) {
        match_sums s;
        radar->kernels->match(&shape, &row->spectra[symbol], user->origin + radar->half_bin + user->doppler,
                              split_at(radar->pilots, symbol * radar->pilot_stride + user->origin), first, count, &s);
        const double time = symbol_time(radar, symbol), rate = -TWO_PI * time;
        const cplx turn = time != 0 ? phasor(-user->doppler * time) : (cplx){1, 0};
        const cplx by_doppler = c_add(s.d_z1, c_times_j(s.d, rate));
        add_turned(&c.value, turn, s.d);
        add_turned(&c.slope[BY_U], turn, s.d1);
        add_turned(&c.slope[BY_DELAY], turn, c_times_j(s.i_d, TWO_PI));
        add_turned(&c.slope[BY_DOPPLER], turn, by_doppler);
        add_turned(&c.bend[BY_U][BY_U], turn, s.d2);
        add_turned(&c.bend[BY_U][BY_DELAY], turn, c_times_j(s.i_d1, TWO_PI));
        add_turned(&c.bend[BY_U][BY_DOPPLER], turn, c_add(s.d1_z1, c_times_j(s.d1, rate)));
        add_turned(&c.bend[BY_DELAY][BY_DELAY], turn, c_scale(s.ii_d, -square(TWO_PI)));
        add_turned(&c.bend[BY_DELAY][BY_DOPPLER], turn, c_times_j(c_add(s.i_d_z1, c_times_j(s.i_d, rate)), TWO_PI));
        add_turned(&c.bend[BY_DOPPLER][BY_DOPPLER], turn, c_add(s.d_z2, c_times_j(c_add(s.d_z1, by_doppler), rate)));
        for (int order = 0; order < 3; order++) c.energy[order] += s.energy[order];
        charge(radar->work, 25.0 * count + 900);
    }
    return c;
}

static local_match match(const radar_setup *radar, const search_row *row, const echo *user, int reach)
{
    if (is_long_frame(radar)) return rbdsp_match_template(radar, row, user, reach);
    const correlation c = correlate(radar, row, user, reach);
    if (!(c.energy[0] > 1e-20 && c_power(c.value) > 0)) return (local_match){.energy = 0};
    const double own_energy = c.energy[0] * radar->dft.length, energy_slope = c.energy[1] / c.energy[0];
    const double units[PARAMETERS] = {angle_rate_of(radar, user->origin), 1, 1};
    const cplx inverse = c_scale(c_conj(c.value), 1 / c_power(c.value));
    local_match found = {.energy = c_power(c.value) / own_energy, .gain = c_scale(c.value, 1 / own_energy)};
    cplx relative[PARAMETERS];
    for (int a = 0; a < PARAMETERS; a++) {
        relative[a] = c_mul(c.slope[a], inverse);
        found.gain_slope[a] = c_scale(relative[a], units[a]);
        found.gradient[a] = 2 * found.gain_slope[a].re;
        for (int b = 0; b <= a; b++)
            found.curvature[a * PARAMETERS + b] = found.curvature[b * PARAMETERS + a] =
                2 * units[a] * units[b] * (c_mul(relative[a], relative[b]).re - c_mul(c.bend[b][a], inverse).re);
    }
    found.gain_slope[BY_U].re -= energy_slope * units[BY_U];
    found.gradient[BY_U] -= energy_slope * units[BY_U];
    found.curvature[0] += (c.energy[2] / c.energy[0] - square(energy_slope)) * square(units[BY_U]);
    return found;
}

static double no_error(const radar_setup *radar, const echo *user)
{
    (void)radar, (void)user;
    return 0;
}

const echo_model rbdsp_paper_model = {create, rbdsp_aim_plainly, synthesise, match, .error_share = ROUNDING_NOISE,
                                      .worst_error_share = no_error, .spectra = spectra};
