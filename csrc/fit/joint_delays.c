/* If user k's echo changes by Δ_k, the residual r gains Σ (|Δ_k|² − 2·Re<Δ_k, r>) + 2·Σ Re<Δ_a, Δ_b> in energy. */
#include "joint_delays.h"

#include <stdlib.h>

#include "beam.h"
#include "model/template.h"

/* Steps for each sample, steps to each side, and a user's moves. */
enum { DENSITY = 4, REACH = 23, MOVES = 2 * REACH + 1 };
/* In noise powers: a move that costs more cannot come near enough to count as an alternative, whatever a fit then gains. */
#define HOPELESS_RISE 20.0
/* The steps' size, and holding angles and gains still, add up to this share of the energy of the users' ends. */
#define MOVE_ERROR 0.1

void rbdsp_joint_scanner_create(radar_setup *radar, joint_scanner *scanner)
{
    arena *memory = &radar->memory;
    const size_t count = (size_t)radar->stream->most_oversampling * radar->config.n_subcarriers + PROFILE_BLOCK;
    for (int k = 0; k < MOST_JOINT_USERS; k++) scanner->replicas[k] = rbdsp_arena_split(memory, count);
    scanner->product = rbdsp_arena_split(memory, count);
    scanner->response = rbdsp_arena_split(memory, 2 * MOVES);
    scanner->costs = ARENA_ARRAY(memory, float, MOST_JOINT_USERS * MOVES * (1 + MOVES));
}

static double step_size(const radar_setup *radar) { return 1.0 / (DENSITY * radar->config.n_subcarriers); }
static float *own_costs(const joint_scanner *scanner, int k) { return scanner->costs + k * MOVES; }
/* (MOVES, MOVES) for a < b. */
static float *pair_costs(const joint_scanner *scanner, int a, int b)
{
    return scanner->costs + MOVES * (MOST_JOINT_USERS + (a + b - 1) * MOVES);
}

/* The products of scanner->product, times `factor`, with user k's echo moved by up to `reach` steps. Points at no move. */
static split match_moves(const radar_setup *radar, const joint_scanner *scanner, const echo *users, int k, cplx factor, int reach)
{
    const sent_stream *stream = radar->stream;
    const double step = step_size(radar), offset = (double)stream->first_bin / stream->oversampling - users[k].origin;
    /* Exchanging re and im conjugates a number, but for a factor j. */
    radar->kernels->multiply(scanner->product, split_swapped(scanner->replicas[k]), 0, stream->n_bins, scanner->product);
    for (int i = stream->n_bins; i % PROFILE_BLOCK; i++) split_set(scanner->product, i, (cplx){0, 0});
    radar->kernels->delay_response(scanner->product, stream->n_bins, -reach * step / stream->oversampling,
                                   step / stream->oversampling, 2 * reach + 1, scanner->response);
    const split response = split_at(scanner->response, reach);
    factor = c_times_j(c_conj_mul(users[k].gain, factor), -radar->config.n_rx);
    for (int n = -reach; n <= reach; n++)
        split_set(response, n, c_mul(split_get(response, n), c_mul(factor, phasor(offset * n * step))));
    charge(radar->work, (DELAY_SUM_COST * stream->n_bins + 40) * (2 * reach + 1));
    return response;
}

/* What despreading makes of user k's echo of unit gain. */
static void load_echo(const radar_setup *radar, const joint_scanner *scanner, int k)
{
    const sent_stream *stream = radar->stream;
    for (int i = 0; i < stream->n_bins; i++) {
        const float power = stream->power[stream->first_bin + i] * (float)radar->dft.length;
        scanner->product.re[i] = scanner->replicas[k].re[i] * power;
        scanner->product.im[i] = scanner->replicas[k].im[i] * power;
    }
    charge(radar->work, 2.0 * stream->n_bins);
}

/* Returns the energy of the user's two ends. */
static double fill_own_costs(const radar_setup *radar, const joint_scanner *scanner, scene *found, search_row *row,
                             const echo *users, int k)
{
    const sent_stream *stream = radar->stream;
    float *costs = own_costs(scanner, k) + REACH;
    rbdsp_template(radar, &users[k], stream->first_bin, stream->n_bins, 1, &scanner->replicas[k]);
    load_beam_at(radar, found, &users[k], row);
    rbdsp_despread(radar, row, users[k].doppler, stream->first_bin, stream->n_bins, scanner->product, (split){0});
    const float *matched = match_moves(radar, scanner, users, k, (cplx){1, 0}, REACH).re;
    for (int n = -REACH; n <= REACH; n++) costs[n] = 2 * (matched[0] - matched[n]);
    load_echo(radar, scanner, k);
    matched = match_moves(radar, scanner, users, k, users[k].gain, REACH).re;
    for (int n = -REACH; n <= REACH; n++) costs[n] += 2 * (matched[0] - matched[n]);
    return 2.0 * matched[0] / radar->config.n_tx;
}

/* The mean of exp(j2π·turns·i) over `count` places about 0. */
static double mean_phasor(double turns, int count)
{
    const double below = count * phasor(turns / 2).im;
    return fabs(below) > 1e-6 ? phasor(count * turns / 2).im / below : phasor((count - 1) * turns / 2).re;
}

static void fill_pair_costs(const radar_setup *radar, const joint_scanner *scanner, const echo *users, int a, int b)
{
    const double shift = users[b].doppler - users[a].doppler;
    const double across = users[b].u * carrier_ratio(radar, users[b].origin) - users[a].u * carrier_ratio(radar, users[a].origin);
    const double coherence = mean_phasor(shift / radar->dft.length, radar->dft.length) *
                             mean_phasor(across / 2, radar->config.n_rx) *
                             mean_phasor(shift * radar->symbol_period, radar->config.n_symbols);
    load_echo(radar, scanner, b);
    const split shared = match_moves(radar, scanner, users, a, c_scale(users[b].gain, coherence), 2 * REACH);
    float *costs = pair_costs(scanner, a, b) + REACH * MOVES + REACH;
    for (int n = -REACH; n <= REACH; n++) {
        /* Moving both by one step only turns their product. */
        const cplx turn = phasor((users[b].origin - users[a].origin) * n * step_size(radar));
        const double alone = c_mul(turn, split_get(shared, -n)).re - shared.re[0];
        for (int m = -REACH; m <= REACH; m++)
            costs[m * MOVES + n] = (float)(2 * (c_mul(turn, split_get(shared, m - n)).re - shared.re[m] - alone));
    }
    charge(radar->work, 4.0 * MOVES * MOVES);
}

static float rise_at(const joint_scanner *scanner, const int *at, int count)
{
    float rise = 0;
    for (int b = 0; b < count; b++) {
        rise += own_costs(scanner, b)[at[b]];
        for (int a = 0; a < b; a++) rise += pair_costs(scanner, a, b)[at[a] * MOVES + at[b]];
    }
    return rise;
}

/* Whether that is a local minimum, and not the one where the users are. */
static bool is_other_minimum(const joint_scanner *scanner, const int *at, int count, float rise)
{
    bool has_moved = false;
    int n_neighbours = 1, beside[MOST_JOINT_USERS];
    for (int k = 0; k < count; k++, n_neighbours *= 3) has_moved |= 2 * abs(at[k] - REACH) >= DENSITY;
    for (int n = 0; has_moved && n < n_neighbours; n++) {
        for (int k = 0, digits = n; k < count; k++, digits /= 3) beside[k] = clamp_int(at[k] + digits % 3 - 1, 0, MOVES - 1);
        if (rise_at(scanner, beside, count) < rise) return false;
    }
    return has_moved;
}

static void keep_move(const radar_setup *radar, const int *at, int count, double rise, joint_moves *moves)
{
    int place = moves->count < MOST_JOINT_MOVES ? moves->count++ : MOST_JOINT_MOVES - 1;
    for (; place > 0 && moves->list[place - 1].rise > rise; place--) moves->list[place] = moves->list[place - 1];
    moves->list[place].rise = rise;
    for (int k = 0; k < count; k++) moves->list[place].steps[k] = (at[k] - REACH) * step_size(radar);
}

joint_moves rbdsp_scan_jointly(const radar_setup *radar, const joint_scanner *scanner, scene *found, search_row *row,
                               const echo *users, int count)
{
    double bar = HOPELESS_RISE * rbdsp_scene_noise_power(radar, found);
    for (int b = 0; b < count; b++) {
        bar += MOVE_ERROR * fill_own_costs(radar, scanner, found, row, users, b);
        for (int a = 0; a < b; a++) fill_pair_costs(radar, scanner, users, a, b);
    }
    joint_moves moves = {0};
    const int last = count - 1, n_rows = count == 2 ? MOVES : MOVES * MOVES;
    for (int n = 0; n < n_rows; n++) {
        int at[MOST_JOINT_USERS] = {n % MOVES, n / MOVES};
        float rises[MOVES];
        const float others = rise_at(scanner, at, last);
        for (int m = 0; m < MOVES; m++) rises[m] = others + own_costs(scanner, last)[m];
        for (int a = 0; a < last; a++)
            for (int m = 0; m < MOVES; m++) rises[m] += pair_costs(scanner, a, last)[at[a] * MOVES + m];
        for (at[last] = 0; at[last] < MOVES; at[last]++) {
            if (!(rises[at[last]] < bar)) continue;
            const float rise = rise_at(scanner, at, count);
            if (!is_other_minimum(scanner, at, count, rise)) continue;
            keep_move(radar, at, count, rise, &moves);
            if (moves.count == MOST_JOINT_MOVES) bar = moves.list[MOST_JOINT_MOVES - 1].rise;
        }
    }
    charge(radar->work, 3.0 * n_rows * MOVES);
    return moves;
}
