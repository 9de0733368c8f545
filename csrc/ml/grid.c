#include "grid.h"

/* The work grows with the square of this. */
enum { MAX_GRID_SUBCARRIERS = 4096 };

int rbdsp_grid_create(rbdsp_plan *plan, const matcher *row, grid *coarse)
{
    coarse->lobe = 1 / (plan->config.n_tx * beam_step(plan, plan->center_u));
    coarse->reach = (int)(2 * larger(plan->lobe_bins, 1.5) + 1);
    const int count = min_int(2 * coarse->reach + 1, plan->config.n_subcarriers);
    if (count > MAX_GRID_SUBCARRIERS) return RBDSP_ERROR_MEMORY;
    coarse->n_delays = padded(count * 3 / 2);
    coarse->n_dopplers = 1 + (int)ceil(smaller(2 * plan->max_doppler * (4 * row->duration + 2), 1e6));
    coarse->despread = rbdsp_arena_split(&plan->memory, count);
    coarse->turned = rbdsp_arena_split(&plan->memory, count);
    coarse->scratch = ARENA_ARRAY(&plan->memory, float, 2 * GRID_POSITIONS * padded(count));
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
static void despread(const rbdsp_plan *plan, const matcher *row, const grid *coarse, double doppler, int first, int count)
{
    const kernel_table *k = plan->kernels;
    const int n_symbols = plan->config.n_symbols;
    for (int symbol = 0; symbol < n_symbols; symbol++) {
        const split bins = n_symbols > 1 ? coarse->turned : coarse->despread;
        k->resample(&row->spectra[symbol], first + plan->half_bin + doppler, count, bins);
        k->multiply(bins, split_at(plan->conj_pilots, symbol * plan->pilot_stride + first), 0, count, bins);
        if (n_symbols == 1) return;
        const cplx turn = phasor(-doppler * symbol_time(plan, symbol));
        k->combine(symbol ? coarse->despread : (split){0}, &bins, &turn, 1, count, coarse->despread);
    }
}

static candidate best_cell(const rbdsp_plan *plan, const matcher *row, const grid *coarse, double bin, double doppler)
{
    const int low = plan->first_subcarrier, end = plan->end_subcarrier;
    const double centre = bin - doppler - plan->half_bin, spacing = coarse->lobe / 4;
    const int first = max_int(low, nearest_int(centre) - coarse->reach);
    const int count = min_int(end, nearest_int(centre) + coarse->reach + 1) - first;
    if (count < 2 || centre < low - coarse->lobe - 1 || centre > end + coarse->lobe) return (candidate){.energy = 0};
    despread(plan, row, coarse, doppler, first, count);

    const double step = beam_step(plan, u_at(plan, centre)) / 2, lowest = centre - GRID_POSITIONS / 2 * spacing;
    phase_ramp beams[GRID_POSITIONS];
    for (int p = 0; p < GRID_POSITIONS; p++) beams[p] = make_ramp((first - lowest - p * spacing) * step, step);
    const grid_cell cell = plan->kernels->grid_search(coarse->despread, plan->pilot_power + first, count, beams,
                                                      plan->config.n_tx, coarse->n_delays, coarse->scratch);
    const double position = lowest + cell.position * spacing, u = u_at(plan, position);
    const echo user = {u, (double)cell.delay / coarse->n_delays, doppler, {0, 0}, nearest_int(clamp(position, low, end - 1))};
    return (candidate){user, cell.energy / plan->dft.length * prior_share(row->prior, u), false};
}

void rbdsp_grid_search(const rbdsp_plan *plan, const matcher *row, const grid *coarse, double bin, shortlist *out)
{
    const int length = plan->dft.length;
    const double spacing = 2 * plan->max_doppler / (coarse->n_dopplers - 1);
    /* The spectrum is circular: a peak near one end of it may belong to the band's other end. */
    for (int lap = -1; lap <= 1; lap++) {
        const double lapped = length * (wrapped(bin / length) + lap);
        if (fabs(lapped) > plan->config.n_subcarriers / 2.0 + plan->max_doppler + plan->lobe_bins + 2) continue;
        candidate last = {.energy = 0};
        bool rising = true;
        for (int n = 0; n <= coarse->n_dopplers; n++) {
            const candidate next = n < coarse->n_dopplers ? best_cell(plan, row, coarse, lapped, n * spacing - plan->max_doppler)
                                                          : (candidate){.energy = 0};
            if (rising && last.energy > next.energy) rbdsp_shortlist_insert(out, &last);
            rising = next.energy >= last.energy;
            last = next;
        }
    }
}
