#include "ma1o_row.h"

enum { FRACTIONS = 4 }; /* of a bin, on the Doppler grid */

row_reader rbdsp_row_reader_create(rbdsp_plan *plan)
{
    arena *memory = &plan->memory;
    row_reader reader = {.reach = nearest_int(larger(1.15 * plan->lobe_bins, 2)),
                         .most_shift = (int)plan->max_doppler + 1};
    const int shifts = 2 * reader.most_shift + 1, span = padded(shifts) + 2 * reader.reach;
    reader.bins = rbdsp_arena_split(memory, span);
    reader.power = ARENA_ARRAY(memory, float, span);
    reader.lobe_energy = ARENA_ARRAY(memory, float, shifts);
    reader.weights = ARENA_ARRAY(memory, cplx, 2 * reader.reach + 1);
    reader.matched = ARENA_ARRAY(memory, cplx, 2 * reader.reach + 1);
    return reader;
}

/* The user's subcarriers. */
typedef struct {
    int first, count;
    int lag;       /* the least distance between two that are lit; 0 if there are no two */
    double energy; /* of the weights */
} main_lobe;

/* Sets the weights to the array factor times the conjugate pilots. */
static main_lobe weigh_lobe(const rbdsp_plan *plan, const row_reader *reader, const echo *user)
{
    main_lobe lobe = {.first = max_int(user->origin - reader->reach, plan->first_subcarrier), .energy = 1e-30};
    lobe.count = min_int(user->origin + reader->reach + 1, plan->end_subcarrier) - lobe.first;
    const int n_tx = plan->config.n_tx;
    for (int i = 0, last_lit = -1; i < lobe.count; i++) {
        const int k = lobe.first + i;
        const double psi = (user->u - plan->center_u) / 2 + (k + plan->half_bin) * beam_step(plan, user->u);
        const cplx slow = phasor(psi / 2), fast = phasor(n_tx * psi / 2);
        const double factor = fabs(slow.im) > 1e-9 ? fast.im / (n_tx * slow.im) : fast.re * slow.re;
        reader->weights[i] = c_scale(split_get(plan->conj_pilots, k), factor);
        lobe.energy += c_power(reader->weights[i]);
        if (plan->pilot_power[k] == 0) continue;
        if (last_lit >= 0 && (lobe.lag == 0 || i - last_lit < lobe.lag)) lobe.lag = i - last_lit;
        last_lit = i;
    }
    return lobe;
}

/* The integer Doppler: how far the power spectrum's peak lies from the subcarrier that points at the user. */
static int peak_shift(const rbdsp_plan *plan, const row_reader *reader, const fine_spectrum *spectrum, int origin)
{
    const kernel_table *k = plan->kernels;
    const int shifts = 2 * reader->most_shift + 1, span = shifts + 2 * reader->reach;
    k->resample(spectrum, origin + plan->half_bin - span / 2, span, reader->bins);
    k->power(reader->bins, 0, span, reader->power);
    k->box_sum(reader->power + reader->reach, reader->reach, shifts, reader->lobe_energy);
    const int at = k->strongest(reader->lobe_energy, NULL, 0, shifts);
    return at < 0 ? 0 : at - reader->most_shift;
}

/* The turn from one subcarrier to the next, which is the delay, and the bins' sum once it is undone. */
static cplx match_lobe(const row_reader *reader, main_lobe lobe, split bins, cplx *turn)
{
    cplx *matched = reader->matched, ratio = {1e-100, 0}, sum = {0, 0};
    for (int i = 0; i < lobe.count; i++) matched[i] = c_mul(reader->weights[i], split_get(bins, i));
    for (int i = lobe.lag; i < lobe.count; i++) ratio = c_add(ratio, c_conj_mul(matched[i], matched[i - lobe.lag]));
    *turn = lobe.lag > 1 ? phasor(c_turns(ratio) / lobe.lag) : c_scale(ratio, 1 / sqrt(c_power(ratio)));
    for (int i = lobe.count - 1; i >= 0; i--) sum = c_add(c_mul(sum, *turn), matched[i]);
    return sum;
}

int rbdsp_read_row(const rbdsp_plan *plan, const row_reader *reader, const fine_spectrum *spectrum, echo *user)
{
    user->origin = nearest_int(clamp(position_of(plan, user->u), plan->first_subcarrier, plan->end_subcarrier - 1));
    const main_lobe lobe = weigh_lobe(plan, reader, user);
    const int peak = peak_shift(plan, reader, spectrum, user->origin);

    /* Doppler's fraction and the delay: the least-squares fit to the user's bins. The peak says little more than
     * which lobe they are in, so the integers around it compete too. */
    const int lowest = max_int(peak - reader->reach, -reader->most_shift);
    const int highest = min_int(peak + reader->reach, reader->most_shift);
    double best_energy = -1;
    cplx best_sum = {0, 0}, best_turn = {1, 0}, turn;
    for (int step = 0; step < FRACTIONS; step++) {
        const double fraction = (double)step / FRACTIONS, first = lobe.first + plan->half_bin + lowest + fraction;
        plan->kernels->resample(spectrum, first, lobe.count + highest - lowest, reader->bins);
        for (int whole = lowest; whole <= highest; whole++) {
            if (fabs(whole + fraction) > plan->max_doppler + 0.5 / FRACTIONS) continue;
            const cplx sum = match_lobe(reader, lobe, split_at(reader->bins, whole - lowest), &turn);
            if (c_power(sum) <= best_energy) continue;
            best_energy = c_power(sum);
            best_sum = sum;
            best_turn = turn;
            user->doppler = clamp(whole + fraction, -plan->max_doppler, plan->max_doppler);
        }
    }
    user->delay = c_turns(best_turn);
    best_sum = c_mul(best_sum, phasor((lobe.first - user->origin) * user->delay));
    user->gain = c_scale(best_sum, 1 / (lobe.energy * plan->dft.length));
    return lobe.lag == 0 ? RBDSP_FLAG_WEAK : lobe.lag > 1 ? RBDSP_FLAG_RANGE_AMBIGUOUS : 0;
}
