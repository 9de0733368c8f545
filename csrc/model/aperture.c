#include "aperture.h"

#include <string.h>

/* The tails of an ideal interpolation fall slowly, but only what lies at the Nyquist frequency has any. With a guard band
 * that is the symbols' edges alone, and this many samples leave about −80 dB; without one, half a symbol leaves −55 dB. */
enum { LEAST_MARGIN = 24 };
#define GUARDED_SHARE 0.9
/* Below this share of the slope by a pure delay, the curvature's part of it hardly helps the fit. */
#define LEAST_BEND_SLOPE 0.02

/* The converter's samples are read from a multiple of this, so that a user's next wave mostly needs the same ones. */
enum { PATH_STEP = 4, KEPT_SPECTRA = 13 };

/* What spreading a tap does to a frequency, in cycles a half sample. */
static double droop(const radar_setup *radar, double cycles)
{
    double sum = 0;
    for (int tap = 0; tap < TAPS; tap++)
        sum += radar->taps.tap_polynomials[0][tap] * phasor(cycles * (tap - (TAPS - 1) / 2.0)).re;
    return sum;
}

static void plan_linear(radar_setup *radar, aperture_filter *filter)
{
    arena *memory = &radar->memory;
    const int length = radar->dft.length;
    const int margin = radar->config.n_subcarriers <= GUARDED_SHARE * length ? LEAST_MARGIN : LEAST_MARGIN + length / 2;
    const int total = rbdsp_cyclic_length(length + filter->span + 2 * margin);
    rbdsp_scrambled_create(&filter->fft, total, radar->kernels, memory, radar->work);
    filter->margin = (total - length - filter->span) / 2;
    filter->fade = ARENA_ARRAY(memory, float, filter->margin);
    for (int phase = 0; phase < 2; phase++) filter->undroop[phase] = rbdsp_arena_split(memory, total);
    filter->kept = ARENA_ARRAY(memory, sent_spectrum, KEPT_SPECTRA);
    for (int i = 0; filter->kept && i < KEPT_SPECTRA; i++) filter->kept[i].bins = rbdsp_arena_split(memory, total);
    if (memory->failed) return;
    for (int i = 0; i < filter->margin; i++) filter->fade[i] = (float)square(phasor((i + 0.5) / (4 * filter->margin)).im);
    for (int p = 0; p < total; p++) {
        const double cycles = filter->fft.bin_at[p] / (2.0 * total), boost = 1 / (total * droop(radar, cycles));
        split_set(filter->undroop[0], p, (cplx){boost, 0});
        split_set(filter->undroop[1], p, c_scale(phasor(-cycles), boost));
    }
}

void rbdsp_aperture_create(radar_setup *radar, aperture_filter *filter)
{
    arena *memory = &radar->memory;
    const int n_tx = radar->config.n_tx, n_slots = radar->dft.n_slots;
    /* No path differs from the middle one's by more than its antenna's distance from there. */
    double reach = (n_tx - 1) / 2.0 * (fabs(radar->sweep) + radar->squint), latest = 0;
    if (radar->tx_delay_error) {
        filter->phase_error = ARENA_ARRAY(memory, float, n_tx);
        filter->late = ARENA_ARRAY(memory, float, n_tx);
        for (int i = 0; i < n_tx && !memory->failed; i++) {
            filter->phase_error[i] = (float)wrapped(radar->tx_phase_error_turns[i]);
            filter->late[i] = (float)radar->tx_delay_error[i];
            latest = larger(latest, fabs(radar->tx_delay_error[i]));
        }
    }
    reach = (reach + latest) * radar->dft.length;
    memory->failed |= reach > 1 << 20; /* a place must fit a float */
    if (memory->failed) return;
    filter->span = 2 * (int)ceil(reach) + TAPS + PATH_STEP;
    if (radar->stream->most_oversampling > 1) plan_linear(radar, filter);

    const int longest = max_int(max_int(filter->fft.length, n_slots), padded(filter->span));
    filter->start = ARENA_ARRAY(memory, int32_t, n_tx);
    filter->fraction = ARENA_ARRAY(memory, float, n_tx);
    for (int row = 0; row < WAVE_BY_DOPPLER; row++) {
        filter->weights[row] = rbdsp_arena_split(memory, n_tx);
        filter->taps[row] = rbdsp_arena_split(memory, 2 * (size_t)filter->span + MAX_LANES);
        filter->spectra[row] = rbdsp_arena_split(memory, longest);
    }
    for (int phase = 0; phase < 2; phase++) filter->phases[phase] = rbdsp_arena_split(memory, longest);
    filter->sent = rbdsp_arena_split(memory, longest);
    filter->lever = rbdsp_arena_split(memory, longest);
    filter->interleaved = ARENA_ARRAY(memory, float, 2 * (size_t)n_slots);
    filter->conj_half_weight = rbdsp_arena_split(memory, n_slots);
    for (int s = 0; s < n_slots && !memory->failed; s++)
        split_set(filter->conj_half_weight, s, c_conj(split_get(radar->taps.half_weight, s)));
}

/* How the taps are laid out: antenna delay d, counted from the array's middle, goes to `centre` + `scale`·d half samples,
 * and its weight takes the turn that d gives `frequency`, and `turns` more. */
typedef struct {
    double centre, scale, frequency, turns;
} tap_layout;

/* Fills filter->taps. Returns how many rows have any. */
static int spread(const radar_setup *radar, const aperture_filter *filter, const echo_source *source, double delay,
                  tap_layout layout, int n_rows)
{
    const echo *user = &source->user;
    const int n_tx = radar->config.n_tx;
    const wavefront front = wavefront_of(radar, delay);
    const double half = (n_tx - 1) / 2.0, step = beam_step(radar, user->u), ratio = carrier_ratio(radar, user->origin);
    const double psi = (user->u - radar->center_u) / 2 + layout.frequency * step, mean = (square(n_tx) - 1) / 24;
    const double by_curvature = -PI * ratio * front.curvature * front.log_slope;
    /* The spreading kernel's first tap lies half its width before its place. */
    const double place = layout.centre + layout.scale * half * step - (TAPS - 1) / 2.0, place_step = -layout.scale * step;
    const bool has_errors = filter->late && !source->ideal;
    const aperture array = {
        .n_tx = n_tx, .u = (float)user->u, .curvature = (float)front.curvature,
        .phase = make_ramp(layout.turns - mean_bend_turns(radar, user, delay) - half * psi, psi),
        .place = (float)place, .place_step = (float)place_step, .place_per_path = (float)(layout.scale * radar->squint),
        .place_ramp = make_ramp(place, place_step),
        .by_u = {(float)(-TWO_PI * ratio * user->u * front.curvature * mean), (float)(PI * ratio)},
        .by_delay = {(float)(-by_curvature * (1 - square(user->u)) * mean), (float)by_curvature},
        .phase_error = has_errors ? filter->phase_error : NULL, .late = has_errors ? filter->late : NULL,
        .turns_per_late = (float)-layout.frequency, .place_per_late = (float)layout.scale};
    if (n_rows > 1 && bend_slope(radar, user) < LEAST_BEND_SLOPE * delay_slope(radar)) n_rows = WAVE_BY_DELAY;
    radar->kernels->aim_taps(&array, filter->start, filter->fraction, filter->weights);
    for (int row = 0; row < n_rows; row++) {
        memset(filter->taps[row].re, 0, sizeof(float) * (2 * (size_t)filter->span + MAX_LANES));
        memset(filter->taps[row].im, 0, sizeof(float) * (2 * (size_t)filter->span + MAX_LANES));
    }
    radar->kernels->spread_taps(radar->taps.tap_polynomials[0], filter->start, filter->fraction, filter->weights, n_tx,
                                n_rows, filter->taps);
    charge(radar->work, (20.0 + 8 * n_rows) * n_tx + 400);
    return n_rows;
}

/* Adds the slope by a pure delay to the curvature's, if there is one. Place p holds subcarrier bin_at[p]·spacing + start. */
static void add_delay_slope(const radar_setup *radar, const aperture_filter *filter, const echo_source *source,
                            const int32_t *bin_at, double spacing, double start, int count, bool has_bend)
{
    const split lever = filter->lever, by_delay = filter->spectra[WAVE_BY_DELAY];
    const float step = (float)spacing, first = (float)(start - source->user.origin);
    for (int p = 0; p < count; p++) {
        lever.re[p] = 0;
        lever.im[p] = (float)-TWO_PI * (first + step * (float)bin_at[p]);
    }
    radar->kernels->multiply(filter->spectra[WAVE], lever, has_bend, count, by_delay);
    const float reach = (float)(TWO_PI * (source->delay_reach + spread_bins(radar, &source->user)));
    for (int p = 0; source->delay_reach && p < count; p++) {
        const float kept = fabsf(lever.im[p]) <= reach;
        by_delay.re[p] *= kept;
        by_delay.im[p] *= kept;
    }
    charge(radar->work, 2.0 * count);
}

/* One phase of the taps, folded into a symbol and put in slot order. Half sample 2·middle goes to time 0. */
static void fold(const radar_setup *radar, const aperture_filter *filter, split taps, int phase, int middle)
{
    const int length = radar->dft.length;
    float *const out = filter->interleaved;
    memset(out, 0, 2 * sizeof(float) * (size_t)length);
    for (int i = 0, at = ((-radar->dft.lowest - middle) % length + length) % length; i < filter->span; at = 0)
        for (; i < filter->span && at < length; i++, at++) {
            out[2 * at] += taps.re[2 * i + phase];
            out[2 * at + 1] += taps.im[2 * i + phase];
        }
    rbdsp_transform_load(&radar->dft, out, (cplx){1, 0}, filter->phases[phase]);
    charge(radar->work, 3.0 * filter->span + length);
}

/* The taps are mirrored in time, since it is the inverse transform that keeps the slots' order. */
static void filter_cycle(const radar_setup *radar, const aperture_filter *filter, const echo_source *source,
                         const symbol_block *block, double delay, int n_rows, const split *rows)
{
    const kernel_table *k = radar->kernels;
    const transform *dft = &radar->dft;
    const int middle = filter->span / 2, n_slots = dft->n_slots;
    const tap_layout layout = {2 * middle, -2.0 * dft->length, radar->half_bin, 0};
    const int n_spread = spread(radar, filter, source, delay, layout, n_rows);
    for (int row = 0; row < n_spread; row++) {
        for (int phase = 0; phase < 2; phase++) fold(radar, filter, filter->taps[row], phase, middle);
        rbdsp_transform_inverse(dft, filter->phases[0], radar->taps.whole_weight, filter->phases[0]);
        rbdsp_transform_inverse(dft, filter->phases[1], filter->conj_half_weight, filter->phases[1]);
        k->combine(filter->phases[0], &filter->phases[1], &(cplx){1, 0}, 1, n_slots, filter->spectra[row]);
    }
    if (n_rows > 1) add_delay_slope(radar, filter, source, dft->index, 1, 0, n_slots, n_spread > WAVE_BY_DELAY);
    k->phasors(make_ramp(source->user.origin * delay, -delay), dft->index, dft->mask, n_slots, filter->sent);
    k->multiply(filter->sent, split_at(radar->slot_pilots, (ptrdiff_t)block->first * n_slots), 0, n_slots, filter->sent);
    for (int row = 0; row < n_rows; row++) {
        k->multiply(filter->spectra[row], filter->sent, 0, n_slots, rows[row]);
        rbdsp_transform_inverse(dft, rows[row], source->doppler_phase, rows[row]);
    }
    charge(radar->work, (4.0 + 2 * n_rows) * n_slots);
}

/* The spectrum of the converter's samples from `first` on. The work counts whether or not it was kept, so that no frame's
 * count depends on the one before. */
static split read_sent(const radar_setup *radar, const aperture_filter *filter, int kind, int64_t first)
{
    sent_spectrum *kept = &filter->kept[(uint64_t)(first / PATH_STEP + kind) % KEPT_SPECTRA];
    const split sent = kept->bins;
    const int total = filter->fft.length;
    if (kept->pilot_version == radar->pilot_version && kept->kind == kind && kept->first == first) {
        charge(radar->work, total + filter->fft.cost);
        return sent;
    }
    *kept = (sent_spectrum){sent, radar->pilot_version, kind, first};
    rbdsp_sent_read(radar, kind, first, total, sent);
    for (int i = 0; i < filter->margin; i++) {
        sent.re[i] *= filter->fade[i];
        sent.im[i] *= filter->fade[i];
        sent.re[total - 1 - i] *= filter->fade[i];
        sent.im[total - 1 - i] *= filter->fade[i];
    }
    rbdsp_scramble(&filter->fft, sent, total, sent);
    return sent;
}

static void filter_stream(const radar_setup *radar, const aperture_filter *filter, const echo_source *source,
                          const symbol_block *block, double delay, int n_rows, const split *rows)
{
    const kernel_table *k = radar->kernels;
    const transform *dft = &radar->dft;
    const echo *user = &source->user;
    const int length = dft->length, total = filter->fft.length, lead = filter->span + filter->margin;
    /* The middle antenna's path, in samples, and the whole samples before the first tap. */
    const double path = length * (delay + delay_line_offset(radar)) - dft->lowest;
    const double skipped = PATH_STEP * nearest(path / PATH_STEP) - filter->span / 2;
    const tap_layout layout = {2 * (path - skipped), 2.0 * length, 0, (user->origin + radar->half_bin) * delay};
    const int n_spread = spread(radar, filter, source, delay, layout, n_rows);
    for (int row = 0; row < n_spread; row++) {
        const split *phases = filter->phases;
        k->deinterleave(filter->taps[row].re, (cplx){1, 0}, filter->span, (split){phases[0].re, phases[1].re});
        k->deinterleave(filter->taps[row].im, (cplx){1, 0}, filter->span, (split){phases[0].im, phases[1].im});
        for (int phase = 0; phase < 2; phase++)
            rbdsp_scramble_weighted(&filter->fft, phases[phase], filter->span, filter->undroop[phase], phase,
                                    filter->spectra[row]);
    }
    if (n_rows > 1)
        add_delay_slope(radar, filter, source, filter->fft.bin_at, (double)length / total, -radar->half_bin, total,
                        n_spread > WAVE_BY_DELAY);
    const split sent = read_sent(radar, filter, block->kind, -(int64_t)skipped - lead);
    /* The samples carry their half bin already. */
    k->phasors(make_ramp(user->doppler * dft->lowest / length, user->doppler / length), radar->counting, radar->ones.re,
               length, filter->lever);
    for (int row = 0; row < n_rows; row++) {
        rbdsp_unscramble(&filter->fft, filter->spectra[row], sent, lead + length, filter->phases[0]);
        rbdsp_transform_load_product(dft, split_at(filter->phases[0], lead), filter->lever, filter->interleaved, rows[row]);
    }
    charge(radar->work, (3.0 + n_rows) * length + 1.0 * n_spread * total);
}

void rbdsp_aperture_wave(const radar_setup *radar, const aperture_filter *filter, const echo_source *source,
                         const symbol_block *block, int n_rows, const split *rows)
{
    const double delay = source->user.delay + source->walk * block->time;
    (is_circular(radar, delay) ? filter_cycle : filter_stream)(radar, filter, source, block, delay, n_rows, rows);
}
