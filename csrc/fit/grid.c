#include "grid.h"

#include <string.h>

/* The work grows with the square of this. */
enum { MAX_GRID_SUBCARRIERS = 4096 };

int rbdsp_grid_create(radar_setup *radar, const matcher *row, grid *coarse)
{
    coarse->lobe = 1 / (radar->config.n_tx * beam_step(radar, radar->center_u));
    coarse->reach = (int)(2 * larger(radar->lobe_bins, 1.5) + 1);
    if (4 * coarse->reach > radar->config.n_subcarriers) coarse->reach = 2 * radar->config.n_subcarriers;
    const int count = min_int(2 * coarse->reach + 1, radar->config.n_subcarriers);
    if (count > MAX_GRID_SUBCARRIERS) return RBDSP_ERROR_MEMORY;
    coarse->n_delays = padded(count * 3 / 2);
    coarse->n_dopplers = 1 + (int)ceil(smaller(2 * radar->max_doppler * (4 * row->duration + 2), 1e6));
    coarse->despread = rbdsp_arena_split(&radar->memory, count);
    coarse->turned = rbdsp_arena_split(&radar->memory, count + 64);
    coarse->scratch = ARENA_ARRAY(&radar->memory, float, 2 * GRID_POSITIONS * padded(count));
    coarse->amplitudes = ARENA_ARRAY(&radar->memory, float, GRID_POSITIONS * coarse->n_delays);
    return RBDSP_OK;
}

void rbdsp_shortlist_insert(shortlist *found, const candidate *entry)
{
    int at = found->count;
    if (at < MAX_CANDIDATES) found->count++;
    else if (entry->energy <= found->list[--at].energy) return;
    for (; at > 0 && found->list[at - 1].energy < entry->energy; at--) found->list[at] = found->list[at - 1];
    found->list[at] = *entry;
}

/* The spectrum at this shift over the pilots, summed over symbols in phase. */
static void despread(const radar_setup *radar, const matcher *row, const grid *coarse, double doppler, int first,
                     int count)
{
    const kernel_table *k = radar->kernels;
    const int n_symbols = radar->config.n_symbols;
    for (int symbol = 0; symbol < n_symbols; symbol++) {
        const split bins = n_symbols > 1 ? coarse->turned : coarse->despread;
        k->resample(&row->spectra[symbol], first + radar->half_bin + doppler, count, bins);
        k->multiply(bins, split_at(radar->conj_pilots, symbol * radar->pilot_stride + first), 0, count, bins);
        if (n_symbols == 1) return;
        const cplx turn = phasor(-doppler * symbol_time(radar, symbol));
        k->combine(symbol ? coarse->despread : (split){0}, &bins, &turn, 1, count, coarse->despread);
    }
}

bool rbdsp_has_twin_lobe(const radar_setup *radar, double u, double lobes)
{
    const double past_middle = 1 / beam_step(radar, u) - fabs(position_of(radar, u) + radar->half_bin);
    return past_middle < radar->config.n_subcarriers / 2.0 + lobes * radar->lobe_bins;
}

/* The band's subcarriers within reach of `centre`. Returns their count. */
static int segment(const radar_setup *radar, const grid *coarse, double centre, int *first)
{
    *first = max_int(radar->first_subcarrier, nearest_int(centre) - coarse->reach);
    return min_int(radar->end_subcarrier, nearest_int(centre) + coarse->reach + 1) - *first;
}

static double cell_position(const grid *coarse, double centre, int p)
{
    return centre + (p - GRID_POSITIONS / 2) * coarse->lobe / 4;
}

static grid_cell search_one_lobe(const radar_setup *radar, const matcher *row, const grid *coarse, double centre,
                                 double doppler)
{
    int first;
    const int count = segment(radar, coarse, centre, &first);
    if (count < 2) return (grid_cell){0};
    despread(radar, row, coarse, doppler, first, count);
    const double step = beam_step(radar, u_at(radar, centre)) / 2;
    phase_ramp beams[GRID_POSITIONS];
    for (int p = 0; p < GRID_POSITIONS; p++)
        beams[p] = make_ramp((first - cell_position(coarse, centre, p)) * step, step);
    return radar->kernels->grid_search(coarse->despread, radar->pilot_power + first, count, beams, radar->config.n_tx,
                                      coarse->n_delays, coarse->scratch);
}

/* The phase between the band's two ends turns once for each sample of delay, far faster than the grid
 * steps, so their matches add in amplitude. */
static grid_cell search_twin_lobes(const radar_setup *radar, const matcher *row, const grid *coarse, double centre,
                                   double doppler)
{
    const int n_tx = radar->config.n_tx, n_delays = coarse->n_delays;
    const double twin = centre - copysign(1 / beam_step(radar, u_at(radar, centre)), centre);
    double energy[GRID_POSITIONS] = {0};
    memset(coarse->amplitudes, 0, sizeof(float) * GRID_POSITIONS * (size_t)n_delays);
    for (int end = 0; end < 2; end++) {
        int first;
        const int count = segment(radar, coarse, end ? twin : centre, &first);
        if (count < 1) continue;
        despread(radar, row, coarse, doppler, first, count);
        for (int i = count; i % 64; i++) split_set(coarse->turned, i, (cplx){0, 0});
        for (int p = 0; p < GRID_POSITIONS; p++) {
            const double u = u_at(radar, cell_position(coarse, centre, p));
            for (int i = 0; i < count; i++) {
                const double turns = wrapped(beam_phase(radar, u, first + i)) / 2 + 1e-12;
                const double d = phasor(n_tx * turns).im / (n_tx * phasor(turns).im);
                split_set(coarse->turned, i, c_scale(split_get(coarse->despread, i), d));
                energy[p] += d * d * radar->pilot_power[first + i];
            }
            radar->kernels->delay_profile(coarse->turned, count, 0, 1.0 / n_delays, n_delays, coarse->scratch);
            for (int n = 0; n < n_delays; n++) coarse->amplitudes[p * n_delays + n] += sqrtf(coarse->scratch[n]);
        }
    }
    grid_cell best = {0};
    for (int p = 0; p < GRID_POSITIONS; p++)
        for (int n = 0; n < n_delays; n++) {
            const float match = (float)(square(coarse->amplitudes[p * n_delays + n]) / (energy[p] + 1e-12));
            if (match > best.energy) best = (grid_cell){match, p, n};
        }
    return best;
}

candidate rbdsp_grid_cell(const radar_setup *radar, const matcher *row, const grid *coarse, double bin, int n)
{
    const double doppler = radar->max_doppler * (2.0 * n / (coarse->n_dopplers - 1) - 1);
    const int low = radar->first_subcarrier, end = radar->end_subcarrier;
    const double centre = bin - doppler - radar->half_bin;
    if (centre < low - coarse->lobe - 1 || centre > end + coarse->lobe) return (candidate){.energy = 0};
    const bool twin_beyond_reach =
        coarse->reach < radar->config.n_subcarriers && rbdsp_has_twin_lobe(radar, u_at(radar, centre), 2);
    const grid_cell cell =
        (twin_beyond_reach ? search_twin_lobes : search_one_lobe)(radar, row, coarse, centre, doppler);
    const double position = cell_position(coarse, centre, cell.position), u = u_at(radar, position);
    const echo user = {
        u, (double)cell.delay / coarse->n_delays, doppler, {0, 0}, nearest_int(clamp(position, low, end - 1))};
    return (candidate){user, cell.energy / radar->dft.length * prior_share(row->prior, u), false};
}

void rbdsp_grid_search(const radar_setup *radar, const matcher *row, const grid *coarse, double bin, shortlist *out)
{
    const int length = radar->dft.length;
    /* The spectrum is circular: a peak near one end of it may belong to the band's other end. */
    for (int lap = -1; lap <= 1; lap++) {
        const double lapped = length * (wrapped(bin / length) + lap);
        if (fabs(lapped) > radar->config.n_subcarriers / 2.0 + radar->max_doppler + radar->lobe_bins + 2) continue;
        candidate last = {.energy = 0};
        bool rising = true;
        for (int n = 0; n <= coarse->n_dopplers; n++) {
            const candidate next =
                n < coarse->n_dopplers ? rbdsp_grid_cell(radar, row, coarse, lapped, n) : (candidate){.energy = 0};
            if (rising && last.energy > next.energy) rbdsp_shortlist_insert(out, &last);
            rising = next.energy >= last.energy;
            last = next;
        }
    }
}
