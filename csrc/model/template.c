#include "template.h"

/* Each flat piece of a curved wave is off by at most this at its ends. */
#define PIECE_ERROR_RAD 0.06
enum { MOST_PIECES = 32 };
/* This many times a main lobe's smear away, curvature changes a side lobe by under a tenth, but for its phase. */
#define FAR_SPREADS 12.0
/* Points in time for each bin, so that a wave's power hardly aliases. */
#define POINTS_PER_BIN 1.3

/* Weights on a rung's points in time, whose sum with a wave's power is its energy in one symbol's samples. */
static void make_window(const radar_setup *radar, const scrambled_fft *fft, split out)
{
    const int length = radar->dft.length, q = radar->stream->most_oversampling;
    const double centre = (radar->dft.lowest + (length - 1) / 2.0) / length;
    for (int i = 0; i < fft->length; i++) {
        const double frequency = (double)(i < fft->length / 2 ? i : i - fft->length) / q;
        const double below = phasor(frequency / (2 * length)).im;
        const double size = fabs(below) > 1e-12 ? phasor(frequency / 2).im / below : i ? 0 : length;
        split_set(out, i, c_scale(phasor(-frequency * centre), i == fft->length / 2 ? 0 : size / fft->length));
    }
    rbdsp_scramble(fft, out, fft->length, out);
    for (int i = 0; i < fft->length; i++) out.im[i] = 0;
}

void rbdsp_templates_create(radar_setup *radar)
{
    arena *memory = &radar->memory;
    template_tools *tools = radar->templates = ARENA_ARRAY(memory, template_tools, 1);
    if (!tools) return;
    const int q = radar->stream->most_oversampling, n_bins = q * radar->config.n_subcarriers;
    rbdsp_ladder_create(&tools->ladder, 2 * n_bins, radar->kernels, memory, radar->work);
    const int longest = tools->ladder.rungs[tools->ladder.n_rungs - 1].length;
    tools->counting = ARENA_ARRAY(memory, int32_t, longest);
    tools->ones = rbdsp_arena_split(memory, longest);
    tools->weighted = rbdsp_arena_split(memory, longest);
    for (int row = 0; row < WAVE_ROWS; row++) tools->waves[row] = rbdsp_arena_split(memory, longest);
    for (int row = 0; row < WAVE_BY_DOPPLER; row++) {
        tools->piece[row] = rbdsp_arena_split(memory, longest);
        tools->rows[row] = rbdsp_arena_split(memory, n_bins + 64);
    }
    for (int order = 0; order < 2; order++) tools->despread[order] = rbdsp_arena_split(memory, n_bins + MAX_LANES);
    for (int i = 0; i < longest && !memory->failed; i++) {
        tools->counting[i] = i;
        tools->ones.re[i] = 1;
    }
    for (int rung = 0; q > 1 && rung < tools->ladder.n_rungs && !memory->failed; rung++) {
        tools->windows[rung] = rbdsp_arena_split(memory, tools->ladder.rungs[rung].length);
        if (!memory->failed) make_window(radar, &tools->ladder.rungs[rung], tools->windows[rung]);
    }
}

static int count_pieces(const radar_setup *radar, const echo *user)
{
    return min_int((int)smaller(1 + sqrt(bend_rad(radar, user) / PIECE_ERROR_RAD), MOST_PIECES), radar->config.n_tx);
}

static void add_pieces(const radar_setup *radar, const echo *user, int first, int count, int n_rows, const split *out)
{
    const template_tools *tools = radar->templates;
    const kernel_table *k = radar->kernels;
    const int n_tx = radar->config.n_tx, q = radar->stream->oversampling;
    const double bend = bend_rad(radar, user), step = beam_step(radar, user->u) / q;
    const int n_pieces = count_pieces(radar, user);
    const double rate = angle_rate_of(radar, user->origin) * 2 / n_tx; /* of 2π·ψ with u */
    /* The phase at x antennas from the middle is −curve·(x²·(1 + skew·x) − its mean), in turns. */
    const double half = (n_tx - 1) / 2.0, curve = bend / (TWO_PI * half * half), mean = (square(n_tx) - 1) / 12;
    const wavefront front = wavefront_of(radar, user->delay);
    const double skew = front.curvature * user->u, sine2 = larger(1 - square(user->u), 1e-12);
    for (int piece = 0; piece < n_pieces; piece++) {
        const int from = n_tx * piece / n_pieces, size = n_tx * (piece + 1) / n_pieces - from;
        const double x = from + (size - 1) / 2.0 - half, spread = (square(size) - 1) / 12;
        const double turns = -curve * (x * x * (1 + skew * x) + spread * (1 + 3 * skew * x) - mean);
        const double tilt = -curve * x * (2 + 3 * skew * x), psi = beam_phase(radar, user->u, user->origin);
        const echo_shape shape = {make_ramp((psi + tilt) / 2, step / 2),
                                  make_ramp(x * psi + turns, x * step - user->delay / q), size};
        k->echo_spectrum(&shape, NULL, tools->ones, tools->counting, q * user->origin - first, (float)(size * PI), 0,
                         count, n_rows, n_pieces > 1 || n_rows > 1 ? tools->piece : out);
        if (n_pieces == 1 && n_rows == 1) break;
        /* The pieces' rows are the beam, its slope by ψ, and its slope by a delay of q symbols. */
        const double share = (double)size / n_tx, by_u = -2 * user->u / sine2, by_delay = front.log_slope;
        const cplx weights[WAVE_BY_DOPPLER][WAVE_BY_DOPPLER] = {
            {{share, 0}},
            {{0, share * (rate * x + TWO_PI * turns * by_u)}, {share * (rate / TWO_PI + tilt * by_u), 0}},
            {{0, share * TWO_PI * turns * by_delay}, {share * tilt * by_delay, 0}, {share / q, 0}}};
        for (int row = 0; row < n_rows; row++)
            k->combine(piece ? out[row] : (split){0}, tools->piece, weights[row], row + 1, count, out[row]);
    }
    charge(radar->work, n_pieces * ((n_rows > 1 ? 10.0 : 6.0) * count + 200));
}

/* Far side lobes come from the array's two ends alone, so they are those of a plane wave through both. */
static void fill_far_side_lobes(const radar_setup *radar, const echo *user, int first, int count, split out)
{
    const template_tools *tools = radar->templates;
    const int n_tx = radar->config.n_tx, q = radar->stream->oversampling;
    const double curve = bend_rad(radar, user) / (TWO_PI * square((n_tx - 1) / 2.0)), end = square(n_tx / 2.0);
    const double tilt = -curve * end * wavefront_of(radar, user->delay).curvature * user->u;
    const echo_shape conjugate = {
        make_ramp((beam_phase(radar, user->u, user->origin) + tilt) / 2, beam_step(radar, user->u) / (2 * q)),
        make_ramp(curve * (end - (square(n_tx) - 1) / 12), user->delay / q), n_tx};
    radar->kernels->despread_band(&conjugate, first - q * user->origin, tools->ones, tools->ones, NULL, count, out);
    charge(radar->work, 3.0 * count + 400);
}

void rbdsp_template(const radar_setup *radar, const echo *user, int first, int count, int n_rows, const split *out)
{
    const int q = radar->stream->oversampling;
    const double reach = q * FAR_SPREADS * larger(spread_bins(radar, user), radar->lobe_bins), peak = q * user->origin - first;
    const bool has_far_side_lobes = n_rows == 1 && count > 4 * reach && count_pieces(radar, user) > 2 &&
                                    larger(peak, count - peak) + reach < q / beam_step(radar, user->u);
    if (has_far_side_lobes) {
        const int from = (int)clamp(peak - reach, 0, count) / MAX_LANES * MAX_LANES;
        const split near = split_at(out[0], from);
        fill_far_side_lobes(radar, user, first, count, out[0]);
        add_pieces(radar, user, first + from, min_int(padded((int)(2 * reach) + MAX_LANES), count - from), 1, &near);
    } else {
        add_pieces(radar, user, first, count, n_rows, out);
    }
    for (int row = 0; row < n_rows; row++)
        for (int i = count; i < padded(count); i++) split_set(out[row], i, (cplx){0, 0});
}

void rbdsp_flat_template(const radar_setup *radar, double u, int first, int count, split out)
{
    const template_tools *tools = radar->templates;
    const double step = beam_step(radar, u) / radar->stream->oversampling;
    const echo_shape shape = {make_ramp((beam_phase(radar, u, 0) + first * step) / 2, step / 2), .n_tx = radar->config.n_tx};
    radar->kernels->echo_spectrum(&shape, NULL, tools->ones, tools->counting, 0, 0, 0, count, 1, &out);
    for (int i = count; i < padded(count); i++) split_set(out, i, (cplx){0, 0});
    charge(radar->work, 6.0 * count + 200);
}

/* conj(conj_reference)·row. Exchanging re and im conjugates a number, but for a factor j that cancels here. */
static void spread_by(const radar_setup *radar, split conj_reference, split row, int count, split out)
{
    radar->kernels->multiply(conj_reference, split_swapped(row), 0, count, split_swapped(out));
}

/* Adds `repeats` symbols at `time` that send this reference. Their waves are sampled in time, sparsely, as they hold few
 * bins; `window` weighs the samples. */
static void add_gram(const radar_setup *radar, split conj_reference, int count, double repeats, double time,
                     match_products *sums)
{
    const template_tools *tools = radar->templates;
    const kernel_table *k = radar->kernels;
    const scrambled_fft *fft = rung_for(&tools->ladder, (int)(POINTS_PER_BIN * count));
    const int q = radar->stream->oversampling, length = fft->length;
    const split *waves = tools->waves, lever = tools->weighted;
    for (int row = 0; row < WAVE_BY_DOPPLER; row++) {
        spread_by(radar, conj_reference, tools->rows[row], count, waves[row]);
        rbdsp_scramble(fft, waves[row], count, waves[row]);
    }
    const float per_bin = (float)(-TWO_PI * q / length), start = (float)(TWO_PI * time);
    for (int i = 0; i < length; i++) {
        lever.re[i] = 0;
        lever.im[i] = start + per_bin * (float)fft->bin_at[i];
    }
    k->multiply(waves[WAVE], lever, 0, length, waves[WAVE_BY_DOPPLER]);
    const double scale = q > 1 ? repeats : repeats * radar->dft.length / length;
    for (int column = 0; column < WAVE_ROWS; column++) {
        cplx products[WAVE_ROWS];
        if (q > 1) k->multiply(waves[column], tools->windows[fft - tools->ladder.rungs], 0, length, tools->weighted);
        k->correlate(waves, WAVE_ROWS, q > 1 ? tools->weighted : waves[column], length, products);
        for (int row = 0; row <= column; row++)
            sums->gram[row][column] = c_add(sums->gram[row][column], c_scale(products[row], scale));
    }
    charge(radar->work, 18.0 * length + 500);
}

static int repeats_of(const radar_setup *radar, const symbol_block *block)
{
    const sent_stream *stream = radar->stream;
    int count = 0;
    for (const symbol_block *b = block; b < stream->blocks + stream->n_blocks && b->kind == block->kind; b++)
        count += b->count;
    return count;
}

local_match rbdsp_match_template(const radar_setup *radar, const search_row *row, const echo *user, int reach)
{
    const template_tools *tools = radar->templates;
    const sent_stream *stream = radar->stream;
    const bool is_long = is_long_frame(radar);
    int first;
    const int count = bins_around(stream, user->origin, reach + (int)spread_bins(radar, user), &first);
    if (count < 1) return (local_match){.energy = 0};
    rbdsp_template(radar, user, first, count, WAVE_BY_DOPPLER, tools->rows);
    rbdsp_despread(radar, row, user->doppler, first, count, tools->despread[0], is_long ? (split){0} : tools->despread[1]);
    match_products sums = {0};
    for (int i = 0; i < WAVE_BY_DOPPLER; i++)
        radar->kernels->correlate(&tools->rows[i], 1, tools->despread[0], count, &sums.matched[i]);
    if (!is_long) radar->kernels->correlate(tools->rows, 1, tools->despread[1], count, &sums.matched[WAVE_BY_DOPPLER]);

    /* A circular echo's energy depends on the reference's power alone, so one sum serves a whole long frame. */
    if (is_long && stream->oversampling == 1)
        add_gram(radar, split_at(stream->amplitude, first - stream->first_bin), count, 1, 0, &sums);
    else
        for (const symbol_block *block = stream->blocks; block < stream->blocks + stream->n_blocks; block++)
            if (!is_long || block->first == block->kind)
                add_gram(radar, split_at(conj_reference_of(stream, block->kind), first), count,
                         is_long ? repeats_of(radar, block) : 1, block->time, &sums);
    return rbdsp_match_of(&sums);
}

/* A delay brings the wave's power before each window in, and takes that at its end out. */
double rbdsp_energy_slope(const radar_setup *radar, const echo *user, int reach)
{
    const template_tools *tools = radar->templates;
    const sent_stream *stream = radar->stream;
    const int q = stream->oversampling;
    int first;
    const int count = bins_around(stream, user->origin, reach + (int)spread_bins(radar, user), &first);
    if (q == 1 || count < 1) return 0;
    rbdsp_template(radar, user, first, count, 1, tools->rows);
    const split wave = tools->rows[1];
    double slope = 0;
    for (const symbol_block *block = stream->blocks; block < stream->blocks + stream->n_blocks; block++) {
        if (block->first != block->kind) continue;
        float ends[MAX_LANES];
        spread_by(radar, split_at(conj_reference_of(stream, block->kind), first), tools->rows[WAVE], count, wave);
        for (int i = count; i % 64; i++) split_set(wave, i, (cplx){0, 0});
        radar->kernels->delay_profile(wave, count, -0.5 / q, 1.0 / q, 2, ends);
        slope += (double)repeats_of(radar, block) * (ends[0] - ends[1]);
        charge(radar->work, 10.0 * count);
    }
    return slope * radar->dft.length;
}
