#include "normal.h"

#include <string.h>

#include "separation.h"

/* With more blocks than this, the products between users take most of a step's time. Then they are left out for users
 * whose side lobes, in angle and Doppler together, overlap by less than this. */
enum { MOST_EXACT_BLOCKS = 8 };
#define LEAST_OVERLAP 0.02
/* All users hear this many symbols of the residual while those are in the cache. */
enum { CACHED_SYMBOLS = 24 };

typedef cplx wave_products[WAVE_ROWS][WAVE_ROWS]; /* (right, left) */

static void create_spectra(radar_setup *radar, normal_equations *normal)
{
    arena *memory = &radar->memory;
    const split zeros = {radar->slot_ones.im, radar->slot_ones.im};
    normal->back = rbdsp_arena_split(memory, radar->dft.n_slots);
    normal->bins = rbdsp_arena_split(memory, radar->dft.n_slots);
    normal->spectra = rbdsp_arena_array(memory, radar->config.max_targets, sizeof *normal->spectra);
    for (int set = 0; !memory->failed && set < 2 * radar->config.max_targets; set++)
        for (int row = 0; row < WAVE_ROWS; row++)
            normal->spectra[set / 2][set % 2][row] =
                row < WAVE_BY_DOPPLER ? rbdsp_arena_split(memory, radar->dft.n_slots) : zeros;
}

void rbdsp_normal_create(radar_setup *radar, normal_equations *normal)
{
    arena *memory = &radar->memory;
    const size_t users = (size_t)radar->config.max_targets, n = PER_USER * users;
    quadratic *q = &normal->problem;
    double **vectors[] = {&q->gradient, &q->scale, &q->lower, &q->upper, &q->step};
    for (size_t i = 0; i < sizeof vectors / sizeof *vectors; i++) *vectors[i] = ARENA_ARRAY(memory, double, n);
    q->curvature = ARENA_ARRAY(memory, double, n * n);
    q->factor = ARENA_ARRAY(memory, double, n * n);
    q->pinned = ARENA_ARRAY(memory, bool, n);
    normal->slow = ARENA_ARRAY(memory, cplx, users * radar->config.n_symbols);
    normal->lever = ARENA_ARRAY(memory, cplx, users * radar->config.n_symbols);
    normal->matched = ARENA_ARRAY(memory, cplx, users * WAVE_ROWS);
    normal->gram = ARENA_ARRAY(memory, cplx, users * users * WAVE_ROWS * WAVE_ROWS);
    if (radar->model->spectra && radar->config.n_symbols >= LEAST_SPECTRAL_SYMBOLS) create_spectra(radar, normal);
    if (!radar->config.reject_static) return;
    normal->at_rest = ARENA_ARRAY(memory, static_part, users);
    normal->moving = ARENA_ARRAY(memory, split, users * WAVE_ROWS);
    for (size_t k = 0; k < users && !memory->failed; k++) {
        normal->at_rest[k].unturn = rbdsp_arena_split(memory, radar->dft.n_slots);
        for (int row = 0; row < WAVE_ROWS; row++)
            normal->moving[k * WAVE_ROWS + row] = rbdsp_arena_split(memory, radar->dft.n_slots);
    }
}

static int row_of(int parameter) { return parameter <= PHASE ? WAVE : parameter - 1; }
static void add_product(cplx *sum, cplx a, cplx b) { *sum = c_add(*sum, c_mul(a, b)); }

static void fill_slow_time(const radar_setup *radar, const scene *found, scene_user *own, const normal_equations *normal, int k)
{
    cplx *slow = normal->slow + (ptrdiff_t)k * radar->config.n_symbols,
         *lever = normal->lever + (ptrdiff_t)k * radar->config.n_symbols;
    const echo_source *source = rbdsp_scene_source(radar, found, own);
    for (int l = 0; l < radar->config.n_symbols; l++) {
        slow[l] = source->slow[l];
        lever[l] = c_times_j(slow[l], TWO_PI * symbol_time(radar, l));
    }
    if (!found->clutter) return;
    if (found->clutter->basis != BY_MEAN) {
        rbdsp_static_part(radar, found->clutter, own->user.doppler, slow, lever, &normal->at_rest[k]);
        return;
    }
    rbdsp_clutter_pass(radar, found->clutter, slow);
    rbdsp_clutter_pass(radar, found->clutter, lever);
}

static bool hardly_overlap(const radar_setup *radar, const echo *a, const echo *b)
{
    return radar->stream->n_blocks > MOST_EXACT_BLOCKS &&
           larger(1, PI * lobes_apart(radar, bin_of(radar, a), b)) * larger(1, PI * cells_apart(radar, a->doppler, b)) *
                   LEAST_OVERLAP > 1;
}

/* One block's share of the products of users a and b, times `scale`. The slope by Doppler is its wave's, plus the symbol's
 * times WAVE. */
static void add_gram(const radar_setup *radar, const normal_equations *normal, const symbol_block *block, int a, int b,
                     const split *left, const split *right, double scale, wave_products sums)
{
    const ptrdiff_t n_symbols = radar->config.n_symbols;
    wave_products waves;
    radar->kernels->correlate_fours(left, right, radar->dft.n_slots, (cplx *)waves);
    cplx both = {0, 0}, left_lever = {0, 0}, right_lever = {0, 0}, levers = {0, 0};
    for (int l = block->first; l < block->first + block->count; l++) {
        const cplx slow = c_scale(c_conj(normal->slow[a * n_symbols + l]), scale);
        const cplx lever = c_scale(c_conj(normal->lever[a * n_symbols + l]), scale);
        add_product(&both, slow, normal->slow[b * n_symbols + l]);
        add_product(&left_lever, lever, normal->slow[b * n_symbols + l]);
        add_product(&right_lever, slow, normal->lever[b * n_symbols + l]);
        add_product(&levers, lever, normal->lever[b * n_symbols + l]);
    }
    for (int i = 0; i < WAVE_ROWS; i++) {
        for (int j = 0; j < WAVE_ROWS; j++) add_product(&sums[j][i], both, waves[j][i]);
        add_product(&sums[i][WAVE_BY_DOPPLER], left_lever, waves[i][WAVE]);
        add_product(&sums[WAVE_BY_DOPPLER][i], right_lever, waves[WAVE][i]);
    }
    add_product(&sums[WAVE_BY_DOPPLER][WAVE_BY_DOPPLER], levers, waves[WAVE][WAVE]);
    charge(radar->work, (a == b ? 3.0 : 6.0) * radar->dft.n_slots + 20 * block->count + 300);
}

/* The same for all users in one symbol, where the clutter filter changes the rows themselves. */
static void add_moving_grams(const radar_setup *radar, const scene *found, const normal_equations *normal, int symbol,
                             split (*waves)[WAVE_ROWS])
{
    const int count = found->count - found->n_held;
    for (int a = 0; a < count; a++) {
        const ptrdiff_t at = (ptrdiff_t)a * radar->config.n_symbols + symbol;
        const split *rows = normal->moving + a * WAVE_ROWS;
        rbdsp_moving_rows(radar, found->clutter, &normal->at_rest[a], waves[a], normal->slow[at], normal->lever[at], rows);
        for (int b = 0; b <= a; b++) {
            if (hardly_overlap(radar, &found->users[found->n_held + a].user, &found->users[found->n_held + b].user)) continue;
            cplx products[WAVE_ROWS * WAVE_ROWS], *sums = normal->gram + (a * count + b) * WAVE_ROWS * WAVE_ROWS;
            radar->kernels->correlate_fours(rows, normal->moving + b * WAVE_ROWS, radar->dft.n_slots, products);
            for (int i = 0; i < WAVE_ROWS * WAVE_ROWS; i++) sums[i] = c_add(sums[i], products[i]);
            charge(radar->work, 6.0 * radar->dft.n_slots);
        }
    }
}

/* The product of the user's WAVE with the residual, weighted by a slope for each antenna or for each symbol. */
static cplx hear_slope(const radar_setup *radar, scene *found, const symbol_block *block, int by_antenna, int by_symbol,
                       const split *waves)
{
    cplx matched;
    rbdsp_scene_gather(radar, found, block, 0, radar->config.n_rx, found->by_antenna[by_antenna], found->by_symbol[by_symbol],
                       found->row);
    radar->kernels->correlate(waves, 1, found->row, radar->dft.n_slots, &matched);
    return matched;
}

static void weigh_antennas(const radar_setup *radar, scene *found, const scene_user *own)
{
    for (int r = 0; r < radar->config.n_rx; r++) {
        found->by_antenna[0][r] = c_conj(own->source.steering[r]);
        found->by_antenna[1][r] = c_times_j(found->by_antenna[0][r], -array_lever(radar, &own->user, r));
    }
}

static void add_matched(const radar_setup *radar, scene *found, const symbol_block *block, const scene_user *own,
                      const split *waves, cplx sums[WAVE_ROWS])
{
    const int n_rx = radar->config.n_rx;
    weigh_antennas(radar, found, own);
    for (int l = block->first; l < block->first + block->count; l++) {
        found->by_symbol[0][l] = c_conj(own->source.slow[l]);
        found->by_symbol[1][l] = c_times_j(found->by_symbol[0][l], -TWO_PI * symbol_time(radar, l));
    }
    const bool is_one_row = n_rx * block->count == 1;
    cplx matched[WAVE_ROWS];
    if (!is_one_row) rbdsp_scene_gather(radar, found, block, 0, n_rx, found->by_antenna[0], found->by_symbol[0], found->row);
    radar->kernels->correlate(waves, WAVE_ROWS, is_one_row ? residual_row(radar, found, 0, block->first) : found->row,
                              radar->dft.n_slots, matched);
    for (int row = 0; row < WAVE_ROWS; row++) {
        if (is_one_row) matched[row] = c_mul(matched[row], c_mul(found->by_antenna[0][0], found->by_symbol[0][block->first]));
        sums[row] = c_add(sums[row], matched[row]);
    }
    if (n_rx > 1) sums[WAVE_BY_U] = c_add(sums[WAVE_BY_U], hear_slope(radar, found, block, 1, 0, waves));
    sums[WAVE_BY_DOPPLER] = c_add(sums[WAVE_BY_DOPPLER], block->count > 1 ? hear_slope(radar, found, block, 0, 1, waves)
                                                                          : c_times_j(matched[WAVE], -TWO_PI * block->time));
    charge(radar->work, 2.0 * radar->dft.n_slots);
}

/* The block of Re(JᴴJ) for users a and b, and its mirror image. */
static void fill_curvature(const radar_setup *radar, const scene_user *users, int a, int b, wave_products waves,
                           const quadratic *q)
{
    const scene_user *left = &users[a], *right = &users[b];
    const cplx gains = c_conj_mul(left->user.gain, right->user.gain);
    cplx both = {0, 0}, left_lever = {0, 0}, right_lever = {0, 0}, levers = {0, 0};
    for (int r = 0; r < radar->config.n_rx; r++) {
        const cplx term = c_mul(gains, c_conj_mul(left->source.steering[r], right->source.steering[r]));
        const double by_left = array_lever(radar, &left->user, r), by_right = array_lever(radar, &right->user, r);
        both = c_add(both, term);
        left_lever = c_add(left_lever, c_times_j(term, -by_left));
        right_lever = c_add(right_lever, c_times_j(term, by_right));
        levers = c_add(levers, c_scale(term, by_left * by_right));
    }
    for (int i = 0; i < PER_USER; i++)
        for (int j = 0; j < PER_USER; j++) {
            cplx sum = c_mul(both, waves[row_of(j)][row_of(i)]);
            if (i == ANGLE) add_product(&sum, left_lever, waves[row_of(j)][WAVE]);
            if (j == ANGLE) add_product(&sum, right_lever, waves[WAVE][row_of(i)]);
            if (i == ANGLE && j == ANGLE) add_product(&sum, levers, waves[WAVE][WAVE]);
            const int row = PER_USER * a + i, column = PER_USER * b + j;
            q->curvature[row * q->n + column] = q->curvature[column * q->n + row] =
                (i == PHASE) == (j == PHASE) ? sum.re : i == PHASE ? sum.im : -sum.im;
        }
}

static void sum_in_time(const radar_setup *radar, scene *found, scene_user *users, int count, normal_equations *normal)
{
    const bool filters_rows = found->clutter && found->clutter->basis != BY_MEAN;
    wave_products *gram = (wave_products *)normal->gram;
    for (int n = 0; n < radar->stream->n_blocks; n++) {
        const symbol_block *block = &radar->stream->blocks[n];
        split waves[RBDSP_MAX_TARGETS][WAVE_ROWS];
        for (int a = 0; a < count; a++) {
            rbdsp_scene_waves(radar, found, &users[a], n, WAVE_ROWS, waves[a]);
            for (int b = 0; b <= a && !filters_rows; b++)
                if (!hardly_overlap(radar, &users[a].user, &users[b].user))
                    add_gram(radar, normal, block, a, b, waves[a], waves[b], 1, gram[a * count + b]);
        }
        for (int l = block->first; filters_rows && l < block->first + block->count; l++)
            add_moving_grams(radar, found, normal, l, waves);
        for (int end = block->first + block->count; end > block->first; end -= CACHED_SYMBOLS) {
            const int first = max_int(end - CACHED_SYMBOLS, block->first);
            const symbol_block run = {first, end - first, .time = symbol_time(radar, first)};
            for (int a = 0; a < count; a++) add_matched(radar, found, &run, &users[a], waves[a], normal->matched + WAVE_ROWS * a);
        }
    }
}

static bool are_all_apart(const radar_setup *radar, const scene_user *users, int count)
{
    for (int a = 0; a < count; a++)
        for (int b = 0; b < a; b++)
            if (!hardly_overlap(radar, &users[a].user, &users[b].user)) return false;
    return true;
}

/* Each symbol of the residual, without the user's Doppler shift and the pilots, against the user's spectra. */
static void hear_spectra(const radar_setup *radar, scene *found, scene_user *own, const split *spectra,
                         const normal_equations *normal, cplx sums[WAVE_ROWS])
{
    const transform *dft = &radar->dft;
    const int n_rx = radar->config.n_rx;
    radar->kernels->phasors(make_ramp(0, -(radar->half_bin + own->user.doppler) / dft->length), dft->index, dft->mask,
                            dft->n_slots, normal->back);
    weigh_antennas(radar, found, own);
    for (int l = radar->config.n_symbols - 1; l >= 0; l--) {
        const symbol_block symbol = {.first = l, .count = 1};
        const split pilots = split_at(radar->slot_pilots, (ptrdiff_t)l * dft->n_slots);
        const cplx back = c_conj(own->source.slow[l]);
        found->by_symbol[0][l] = (cplx){1, 0};
        for (int by_array = 0; by_array < min_int(n_rx, 2); by_array++) {
            cplx matched[WAVE_ROWS];
            if (n_rx > 1)
                rbdsp_scene_gather(radar, found, &symbol, 0, n_rx, found->by_antenna[by_array], found->by_symbol[0], found->row);
            rbdsp_transform_to_slots(dft, n_rx > 1 ? found->row : residual_row(radar, found, 0, l), normal->back, pilots,
                                     normal->bins);
            radar->kernels->correlate(spectra, by_array ? 1 : WAVE_ROWS, normal->bins, dft->n_slots, matched);
            matched[WAVE_BY_DOPPLER] = c_times_j(matched[WAVE], -TWO_PI * symbol_time(radar, l));
            if (by_array) add_product(&sums[WAVE_BY_U], back, matched[WAVE]);
            for (int row = 0; !by_array && row < WAVE_ROWS; row++) add_product(&sums[row], back, matched[row]);
            charge(radar->work, 2.0 * dft->n_slots);
        }
    }
}

/* By Parseval's theorem one symbol's products serve all. Two users' fade as their Doppler shifts part within a symbol. */
static void sum_in_spectrum(const radar_setup *radar, scene *found, scene_user *users, int count, normal_equations *normal)
{
    const symbol_block frame = {.count = radar->config.n_symbols};
    wave_products *gram = (wave_products *)normal->gram;
    for (int a = 0; a < count; a++) {
        const split *bare = normal->spectra[a][0], *sent = normal->spectra[a][1];
        echo_source source = users[a].source;
        source.delay_reach = found->delay_reach;
        radar->model->spectra(radar, &source, bare);
        for (int row = 0; row < WAVE_BY_DOPPLER; row++)
            radar->kernels->multiply(bare[row], radar->slot_pilots, 0, radar->dft.n_slots, sent[row]);
        hear_spectra(radar, found, &users[a], bare, normal, normal->matched + WAVE_ROWS * a);
        for (int b = 0; b <= a; b++) {
            const double half_turn = PI * (users[a].user.doppler - users[b].user.doppler);
            const double coherence = half_turn != 0 ? sin(half_turn) / half_turn : 1;
            add_gram(radar, normal, &frame, a, b, sent, normal->spectra[b][1], coherence * radar->dft.length,
                     gram[a * count + b]);
        }
    }
}

void rbdsp_normal_fill(const radar_setup *radar, scene *found, double noise_power, normal_equations *normal)
{
    scene_user *users = found->users + found->n_held;
    const int count = found->count - found->n_held;
    wave_products *gram = (wave_products *)normal->gram;
    quadratic *q = &normal->problem;
    q->n = PER_USER * count;
    normal->is_approximate = found->clutter || radar->stream->n_blocks > MOST_EXACT_BLOCKS;
    memset(gram, 0, sizeof *gram * (size_t)count * (size_t)count);
    memset(normal->matched, 0, sizeof(cplx) * WAVE_ROWS * (size_t)count);
    for (int k = 0; k < count; k++) fill_slow_time(radar, found, &users[k], normal, k);
    normal->is_spectral = fits_in_spectrum(radar) && are_all_apart(radar, users, count);
    found->needs_slopes = !normal->is_spectral;
    (normal->is_spectral ? sum_in_spectrum : sum_in_time)(radar, found, users, count, normal);
    /* The prior bounds the variance of what the samples say nothing about. */
    const double variance[PER_USER] = {100, 100, 1. / 3, 1. / 12, larger(square(radar->max_doppler) / 3, 1e-30)};
    for (int a = 0; a < count; a++) {
        for (int b = 0; b <= a; b++) fill_curvature(radar, users, a, b, gram[a * count + b], q);
        for (int i = 0, at = PER_USER * a; i < PER_USER; i++, at++) {
            const cplx sum = c_conj_mul(users[a].user.gain, normal->matched[WAVE_ROWS * a + row_of(i)]);
            q->gradient[at] = i == PHASE ? sum.im : sum.re;
            q->scale[at] = q->curvature[at * q->n + at] += noise_power / (2 * variance[i]);
        }
    }
}

void rbdsp_radians_per_unit(const radar_setup *radar, const echo *user, double radians[PER_USER])
{
    radians[SIZE] = radians[PHASE] = 1;
    radians[ANGLE] = PI / 2 * max_int(radar->config.n_tx, radar->config.n_rx);
    radians[DELAY] = TWO_PI * (radar->config.n_subcarriers / 2.0 + fabs((double)user->origin));
    radians[DOPPLER] = PI * frame_duration(radar);
}

/* The weights are the mean squares of a phase that is spread evenly up to its largest value, and of half its square. */
double rbdsp_nonlinear_energy(const radar_setup *radar, const echo *user, const double step[PER_USER],
                              const double behind[PER_USER], const double scale[PER_USER])
{
    /* A pure delay's own term lies in the far side lobes, at right angles to every slope, so it biases nothing. */
    const double harmless = 0.25;
    double radians[PER_USER], turn[PER_USER], energy[PER_USER];
    rbdsp_radians_per_unit(radar, user, radians);
    for (int i = 0; i < PER_USER; i++) {
        turn[i] = square((step[i] + (behind ? 2 * behind[i] : 0)) * radians[i]);
        energy[i] = square(step[i]) * scale[i];
    }
    const double bend =
        is_physical(radar) ? square(step[DELAY] * bend_rad(radar, user) * wavefront_of(radar, user->delay).log_slope) : 0;
    const double gain = turn[SIZE] + turn[PHASE], lobe = turn[ANGLE] + turn[DOPPLER];
    return (energy[SIZE] + energy[PHASE]) * gain / 4 + (energy[ANGLE] + energy[DOPPLER]) * (gain + 0.15 * lobe) +
           energy[DELAY] * (gain + turn[ANGLE] + turn[DOPPLER] / 3 + 0.15 * (harmless * turn[DELAY] + bend));
}
