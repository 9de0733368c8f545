#include "row.h"

enum { FRACTIONS = 4 }; /* of a bin, on the Doppler grid */

row_reader rbdsp_row_reader_create(radar_setup *radar)
{
    arena *memory = &radar->memory;
    row_reader reader = {.reach = nearest_int(larger(1.15 * radar->lobe_bins, 2)),
                         .most_shift = (int)radar->max_doppler + 1};
    const int shifts = 2 * reader.most_shift + 1, span = padded(shifts) + 2 * reader.reach;
    reader.power = ARENA_ARRAY(memory, float, span);
    reader.lobe_energy = ARENA_ARRAY(memory, float, shifts);
    reader.sizes = ARENA_ARRAY(memory, float, padded(shifts));
    reader.turns = rbdsp_arena_split(memory, padded(shifts));
    reader.grid = ARENA_ARRAY(memory, double, FRACTIONS * (size_t)shifts);
    for (int lobe = 0; lobe < MAX_LOBES; lobe++) {
        reader.bins[lobe] = rbdsp_arena_split(memory, span);
        reader.weights[lobe] = rbdsp_arena_split(memory, 2 * reader.reach + 1);
    }
    return reader;
}

/* The user's subcarriers, and the best fit to them so far. */
typedef struct {
    int n_lobes, first[MAX_LOBES];
    sliding_lobe lobes[MAX_LOBES];
    int lag; /* the least distance between two that are lit; 0 if there are no two */
    double size, doppler;
    cplx turn;
} reading;

/* Adds the subcarriers around `centre`, weighted by the array factor and the conjugate pilots. */
static void add_lobe(const radar_setup *radar, const row_reader *reader, double u, int centre, reading *read)
{
    const int n_tx = radar->config.n_tx, first = max_int(centre - reader->reach, radar->first_subcarrier);
    const int count = min_int(centre + reader->reach + 1, radar->end_subcarrier) - first;
    if (count <= 0) return;
    for (int i = 0, last_lit = -1; i < count; i++) {
        const double psi = beam_phase(radar, u, first + i);
        const cplx slow = phasor(psi / 2), fast = phasor(n_tx * psi / 2);
        const double factor = fabs(slow.im) > 1e-9 ? fast.im / (n_tx * slow.im) : fast.re * slow.re;
        split_set(reader->weights[read->n_lobes], i, c_scale(split_get(radar->conj_pilots, first + i), factor));
        if (radar->pilot_power[first + i] == 0) continue;
        if (last_lit >= 0 && (read->lag == 0 || i - last_lit < read->lag)) read->lag = i - last_lit;
        last_lit = i;
    }
    read->first[read->n_lobes] = first;
    read->lobes[read->n_lobes] = (sliding_lobe){reader->bins[read->n_lobes], reader->weights[read->n_lobes], count};
    read->n_lobes++;
}

/* The integer Doppler: how far the power spectrum's peak lies from the subcarrier that points at the user. */
static int peak_shift(const radar_setup *radar, const row_reader *reader, const fine_spectrum *spectrum, int origin)
{
    const kernel_table *k = radar->kernels;
    const int shifts = 2 * reader->most_shift + 1, span = shifts + 2 * reader->reach;
    k->resample(spectrum, origin + radar->half_bin - span / 2, span, reader->bins[0]);
    k->power(reader->bins[0], 0, span, reader->power);
    k->box_sum(reader->power + reader->reach, reader->reach, shifts, reader->lobe_energy);
    const int at = k->strongest(reader->lobe_energy, NULL, 0, shifts);
    return at < 0 ? 0 : at - reader->most_shift;
}

/* Tries `count` Doppler shifts, a bin apart. Those past the speed limit get a size of 0 in reader->sizes. */
static void try_shifts(const radar_setup *radar, const row_reader *reader, const fine_spectrum *spectrum, double lowest,
                       int count, reading *read)
{
    for (int lobe = 0; lobe < read->n_lobes; lobe++)
        radar->kernels->resample(spectrum, read->first[lobe] + radar->half_bin + lowest, read->lobes[lobe].count + count - 1,
                                 reader->bins[lobe]);
    radar->kernels->slide_lobes(read->lobes, read->n_lobes, read->lag, count, reader->sizes, reader->turns);
    for (int whole = 0; whole < count; whole++) {
        if (fabs(lowest + whole) > radar->max_doppler + 0.5 / FRACTIONS) reader->sizes[whole] = 0;
        if (reader->sizes[whole] <= read->size) continue;
        read->size = reader->sizes[whole];
        read->turn = split_get(reader->turns, whole);
        read->doppler = lowest + whole;
    }
}

/* Tries a grid over `count` bins from `lowest`, and then the top of the parabola through its best three. */
static void search_shifts(const radar_setup *radar, const row_reader *reader, const fine_spectrum *spectrum, int lowest,
                          int count, reading *read)
{
    for (int step = 0; step < FRACTIONS; step++) {
        try_shifts(radar, reader, spectrum, lowest + (double)step / FRACTIONS, count, read);
        for (int whole = 0; whole < count; whole++) reader->grid[whole * FRACTIONS + step] = reader->sizes[whole];
    }
    const int best = nearest_int((read->doppler - lowest) * FRACTIONS);
    if (best < 1 || best > count * FRACTIONS - 2) return;
    const double below = reader->grid[best - 1], above = reader->grid[best + 1], bend = 2 * read->size - below - above;
    if (bend > 0) try_shifts(radar, reader, spectrum, read->doppler + (above - below) / (2 * bend * FRACTIONS), 1, read);
}

int rbdsp_read_row(const radar_setup *radar, const row_reader *reader, const fine_spectrum *spectrum, echo *user)
{
    const double position = position_of(radar, user->u), period = 1 / fabs(beam_step(radar, user->u));
    user->origin = nearest_int(clamp(position, radar->first_subcarrier, radar->end_subcarrier - 1));
    reading read = {.turn = {1, 0}};
    add_lobe(radar, reader, user->u, user->origin, &read);
    if (period > 2 * reader->reach + 1 && period < 2 * radar->config.n_subcarriers)
        add_lobe(radar, reader, user->u, nearest_int(user->origin - copysign(period, position)), &read);

    /* Doppler's fraction and the delay: the least-squares fit to the user's bins. The peak says little more than
     * which lobe they are in, so the integers around it compete too. */
    const int peak = peak_shift(radar, reader, spectrum, user->origin);
    const int lowest = max_int(peak - reader->reach, -reader->most_shift);
    const int count = min_int(peak + reader->reach, reader->most_shift) + 1 - lowest;
    search_shifts(radar, reader, spectrum, lowest, count, &read);
    user->doppler = clamp(read.doppler, -radar->max_doppler, radar->max_doppler);
    /* The turn gives the delay modulo a symbol, and under a short prefix the echo does not repeat like that. */
    const double round_trip = c_turns(read.turn) - zero_range_delay(radar);
    user->delay = zero_range_delay(radar) + round_trip - floor(round_trip);
    return read.lag == 0 ? RBDSP_FLAG_WEAK : read.lag > 1 ? RBDSP_FLAG_RANGE_AMBIGUOUS : 0;
}
