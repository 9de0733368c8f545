#include "pairs.h"

#include "fit/array.h"
#include "ghosts.h"

enum { SHIFTS = 24, TRIAL_ROUNDS = 3 };

/* Of the two scans, in samples. */
#define FINE_STEP (1. / 3)
#define COARSE_STEP 1.7
#define CLOSE_ENDS_SAMPLES 6.0
/* Noise passes this many times its power at a burst's ends once in a thousand looks. */
#define SUSPICIOUS_POWER 10.0

typedef struct {
    echo users[2];
    double residual_energy;
} pair;

void rbdsp_pair_mender_create(radar_setup *radar, const roster *users, pair_mender *mender)
{
    rbdsp_roster_create(radar, users->tools, 2, &mender->trial);
    mender->trial.found.source = users->found.residual;
    mender->shifted = ARENA_ARRAY(&radar->memory, split, SHIFTS);
    for (int i = 0; mender->shifted && i < SHIFTS; i++)
        mender->shifted[i] = rbdsp_arena_split(&radar->memory, radar->channel_length);
}

static void clear_trial(const radar_setup *radar, pair_mender *mender, const roster *users)
{
    rbdsp_scene_reset(radar, &mender->trial.found);
    mender->trial.found.frame_energy = users->found.frame_energy;
}

static pair outcome(const roster *trial)
{
    const scene *found = &trial->found;
    return (pair){{found->users[0].user, found->users[1].user}, found->count == 2 ? found->residual_energy : INFINITY};
}

static void add_fitted(const radar_setup *radar, roster *users, const echo *user, double size)
{
    rbdsp_add_echo(radar, users, user, size);
    users->notes[users->found.count - 1].fitted = true;
}

static pair refine(const radar_setup *radar, pair_mender *mender, const roster *users, const pair *start, bool roughly)
{
    roster *trial = &mender->trial;
    clear_trial(radar, mender, users);
    for (int i = 0; i < 2; i++)
        (roughly ? rbdsp_add_echo : add_fitted)(radar, trial, &start->users[i], c_power(start->users[i].gain));
    if (!roughly) rbdsp_fit(radar, &trial->tools->fit, &trial->found, FIT_STEPS);
    for (int round = 0; round < TRIAL_ROUNDS && rbdsp_settle(radar, trial);) round++;
    return outcome(trial);
}

static double samples_apart(const radar_setup *radar, const pair *a, const pair *b)
{
    return radar->config.n_subcarriers * larger(fabs(wrapped(a->users[0].delay - b->users[0].delay)),
                                               fabs(wrapped(a->users[1].delay - b->users[1].delay)));
}

/* Least squares for two waves with these energies, this overlap, and these products with the samples.
 * Sets their gains, and returns the energy that they take out. */
static double share_gains(const double energy[2], cplx overlap, cplx first, cplx second, echo users[2])
{
    const double determinant = energy[0] * energy[1] * (1 + 1e-5) - c_power(overlap) + 1e-300;
    users[0].gain = c_scale(c_sub(c_scale(first, energy[1]), c_mul(overlap, second)), 1 / determinant);
    users[1].gain = c_scale(c_sub(c_scale(second, energy[0]), c_conj_mul(overlap, first)), 1 / determinant);
    return c_conj_mul(users[0].gain, first).re + c_conj_mul(users[1].gain, second).re;
}

/* Makes the wave of `user`, later by `delay`, in the trial's place `side`. Returns its product with `beam`. */
static cplx try_delay(const radar_setup *radar, scene *trial, int side, const echo *user, double delay, split beam,
                      double *energy)
{
    echo later = *user;
    later.delay += delay;
    const scene_user *own = rbdsp_scene_prepare(radar, trial, side, &later, 1);
    cplx product;
    radar->kernels->correlate(own->rows, 1, own->rows[WAVE], radar->channel_length, &product);
    *energy = product.re;
    radar->kernels->correlate(own->rows, 1, beam, radar->channel_length, &product);
    return product;
}

/* The best other pair of delays on a grid of `step` samples, with both gains free. */
static pair scan_delays(const radar_setup *radar, pair_mender *mender, const roster *users, const pair *now, double step)
{
    const int n_rx = radar->config.n_rx, length = radar->channel_length;
    const double shift = step / radar->config.n_subcarriers;
    scene *trial = &mender->trial.found;
    cplx heard[SHIFTS], overlaps[SHIFTS], array = {0, 0};
    double energy[2], most = 0;
    clear_trial(radar, mender, users);
    split beam = rbdsp_scene_beam(radar, trial, now->users[0].u, false);
    for (int i = 0; i < SHIFTS; i++) {
        heard[i] = try_delay(radar, trial, 0, &now->users[0], (i - SHIFTS / 2) * shift, beam, &energy[0]);
        radar->kernels->combine(trial->users[0].rows[WAVE], NULL, NULL, 0, length, mender->shifted[i]);
    }
    rbdsp_steering(n_rx, now->users[1].u - now->users[0].u, trial->weights);
    for (int r = 0; r < n_rx; r++) array = c_add(array, c_scale(trial->weights[r], 1.0 / n_rx));

    pair best = *now;
    beam = rbdsp_scene_beam(radar, trial, now->users[1].u, false);
    for (int j = 0; j < SHIFTS; j++) {
        const cplx second = try_delay(radar, trial, 1, &now->users[1], (j - SHIFTS / 2) * shift, beam, &energy[1]);
        for (int i = 0; i < SHIFTS; i += 4)
            radar->kernels->correlate(mender->shifted + i, 4, trial->users[1].rows[WAVE], length, overlaps + i);
        for (int i = 0; i < SHIFTS; i++) {
            pair next = {{now->users[0], trial->users[1].user}, INFINITY};
            next.users[0].delay += (i - SHIFTS / 2) * shift;
            const double match = share_gains(energy, c_mul(array, overlaps[i]), heard[i], second, next.users);
            if (match <= most || samples_apart(radar, &next, now) < 1.5 * step) continue;
            most = match;
            best = next;
        }
    }
    return best;
}

static pair with_delays_exchanged(const pair *now)
{
    pair next = *now;
    for (int i = 0; i < 2; i++) next.users[i].delay = now->users[1 - i].delay;
    return next;
}

static bool ends_are_close(const radar_setup *radar, const echo *a, const echo *b)
{
    for (int side = -1; side <= 1; side++)
        if (fabs(wrapped(a->delay - b->delay + side * burst_length(radar, a->u))) * radar->config.n_subcarriers <
            CLOSE_ENDS_SAMPLES)
            return true;
    return false;
}

static bool is_suspicious(const radar_setup *radar, roster *users, int k)
{
    searcher *search = &users->tools->search;
    const echo *user = &users->found.users[k].user;
    const double noise_power =
        larger(rbdsp_scene_noise_power(radar, &users->found), 100 * ROUNDING_NOISE * users->found.frame_energy);
    /* A sample of a weak burst is too faint to show; but then doubt about its range may be known already. */
    if (users->notes[k].size < 8 * SUSPICIOUS_POWER * radar->config.n_tx * noise_power)
        return !(users->notes[k].decision.rivals.flags & RBDSP_FLAG_RANGE_AMBIGUOUS) && !users->notes[k].pair_variance;
    rbdsp_matcher_load(radar, &search->row, rbdsp_scene_beam(radar, &users->found, user->u, false), (angle_prior){0, 0});
    return radar->config.n_rx * rbdsp_power_at_ends(radar, &search->row, &search->ripples, user) >
           SUSPICIOUS_POWER * noise_power;
}

/* Leaves the users in the roster, with no gain. */
static void silence(const radar_setup *radar, roster *users, const int *indices, echo *saved, int count)
{
    for (int i = 0; i < count; i++) {
        scene_user *entry = &users->found.users[indices[i]];
        saved[i] = entry->user;
        entry->user.gain = (cplx){0, 0};
    }
    rbdsp_scene_rebuild(radar, &users->found, 1);
}

static void restore(const radar_setup *radar, roster *users, const int *indices, const echo *saved, int count)
{
    for (int i = 0; i < count; i++) users->found.users[indices[i]].user = saved[i];
    rbdsp_scene_rebuild(radar, &users->found, 1);
}

static void replace_by(const radar_setup *radar, roster *users, const int *indices, int count, const pair *best)
{
    double size = 0;
    for (int i = count - 1; i >= 0; i--) {
        size += users->notes[indices[i]].size;
        rbdsp_drop_user(radar, users, indices[i]);
    }
    for (int i = 0; i < 2; i++) add_fitted(radar, users, &best->users[i], size / 2);
    rbdsp_fit(radar, &users->tools->fit, &users->found, FIT_STEPS);
    for (int k = 0; k < users->found.count; k++) users->notes[k].residual_then = INFINITY;
}

/* In the order tried. Users apart in angle need only the first two. */
enum { FINE_SCAN, EXCHANGE, COARSE_SCAN, ROUGH_EXCHANGE, ROUGH_FIT, ALL_ATTEMPTS };

static bool mend_pair(const radar_setup *radar, pair_mender *mender, roster *users, const int indices[2], bool crowded)
{
    const double noise_power = rbdsp_scene_noise_power(radar, &users->found);
    pair now = {.residual_energy = users->found.residual_energy}, best = {.residual_energy = INFINITY};
    silence(radar, users, indices, now.users, 2);
    const int attempts = crowded ? ALL_ATTEMPTS : COARSE_SCAN;
    for (int attempt = 0; attempt < attempts && best.residual_energy > now.residual_energy / 2; attempt++) {
        pair start = attempt == EXCHANGE || attempt == ROUGH_EXCHANGE ? with_delays_exchanged(&now) : now;
        if (attempt == FINE_SCAN) start = scan_delays(radar, mender, users, &now, FINE_STEP);
        if (attempt == COARSE_SCAN) start = scan_delays(radar, mender, users, &now, COARSE_STEP);
        const pair next = refine(radar, mender, users, &start, attempt >= ROUGH_EXCHANGE);
        if (next.residual_energy < best.residual_energy && samples_apart(radar, &next, &now) > 0.2) best = next;
    }
    const double gain = (now.residual_energy - best.residual_energy) / noise_power;
    const bool better = gain > 0.5;
    if (better) replace_by(radar, users, indices, 2, &best);
    else restore(radar, users, indices, now.users, 2);
    for (int i = 0; i < 2 && fabs(gain) < 8; i++) {
        const double apart = wrapped(best.users[i].delay - now.users[i].delay);
        users->notes[better ? users->found.count - 2 + i : indices[i]].pair_variance =
            square(apart) / (1 + exp(fabs(gain)));
    }
    return better;
}

bool rbdsp_mend_delays(const radar_setup *radar, pair_mender *mender, roster *users)
{
    const scene *found = &users->found;
    for (int a = 0; a < found->count; a++)
        for (int b = a + 1; b < found->count && mender->budget > 0; b++) {
            const echo *first = &found->users[a].user, *second = &found->users[b].user;
            const bool crowded = lobes_apart(radar, bin_of(radar, first), second) < CROWDED_LOBES;
            if (!crowded && !ends_are_close(radar, first, second)) continue;
            if (!is_suspicious(radar, users, a) && !is_suspicious(radar, users, b)) continue;
            mender->budget--;
            if (mend_pair(radar, mender, users, (int[]){a, b}, crowded)) return true;
        }
    return false;
}

/* The best pair that has this first echo. */
static pair complete(const radar_setup *radar, pair_mender *mender, const roster *users, const echo *first, double bin)
{
    roster *trial = &mender->trial;
    toolkit *tools = trial->tools;
    clear_trial(radar, mender, users);
    rbdsp_add_echo(radar, trial, first, 1);
    sighting seen = rbdsp_detect(radar, &tools->detect, &trial->found);
    if (lobes_apart(radar, seen.bin, first) > CROWDED_LOBES) seen.bin = bin;
    if (rbdsp_examine(radar, trial, &seen) > 0) {
        rbdsp_add_examined(radar, trial);
        rbdsp_fit_roughly(radar, &tools->fit, &trial->found, tools->search.row.window, 4);
    }
    return outcome(trial);
}

bool rbdsp_mend_crowd(const radar_setup *radar, pair_mender *mender, roster *users, const sighting *leftover)
{
    toolkit *tools = users->tools;
    int indices[RBDSP_MAX_TARGETS], count = 0, strongest = 0;
    echo saved[RBDSP_MAX_TARGETS];
    for (int k = 0; k < users->found.count; k++) {
        if (lobes_apart(radar, leftover->bin, &users->found.users[k].user) > 1.5 * CROWDED_LOBES) continue;
        if (!count || users->notes[k].size > users->notes[strongest].size) strongest = k;
        indices[count++] = k;
    }
    if (count == 3) {
        /* The strongest of three is the likeliest to be right. */
        const int a = indices[indices[0] == strongest], b = indices[1 + (indices[2] != strongest)];
        indices[0] = a;
        indices[1] = b;
        strongest = users->notes[a].size > users->notes[b].size ? a : b;
        count = 2;
    }
    if (count != 2 || mender->budget <= 0) return false;
    if (users->notes[indices[0] + indices[1] - strongest].size < SIDEBAND_SHARE * users->notes[strongest].size)
        return false;
    mender->budget--;
    const double bin = bin_of(radar, &users->found.users[strongest].user), before = users->found.residual_energy;
    const double noise_energy = smaller(leftover->noise_power * rbdsp_scene_freedom(radar, &users->found), before);
    silence(radar, users, indices, saved, count);

    enum { MOST_STARTS = 64 };
    candidate starts[MOST_STARTS];
    const angle_prior prior = {users->found.users[strongest].user.u, 0};
    rbdsp_matcher_load(radar, &tools->search.row, rbdsp_scene_beam(radar, &users->found, prior.u, false), prior);
    const int n_starts = rbdsp_many_starts(radar, &tools->search, bin, starts, MOST_STARTS);
    pair best = {.residual_energy = INFINITY};
    for (int i = 0; i < n_starts && best.residual_energy - noise_energy > (before - noise_energy) / 8; i++) {
        const pair next = complete(radar, mender, users, &starts[i].user, bin);
        if (next.residual_energy < best.residual_energy) best = next;
    }
    if (isfinite(best.residual_energy)) best = refine(radar, mender, users, &best, true);
    const bool better = best.residual_energy < before - rbdsp_least_energy(radar, users, leftover->noise_power);
    if (better) replace_by(radar, users, indices, count, &best);
    else restore(radar, users, indices, saved, count);
    if (!better) mender->budget -= 2; /* every start was tried, which takes long */
    return better;
}
