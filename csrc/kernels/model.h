/* The exact echo model: making it, and matching it against a spectrum. */

static void phasors(phase_ramp ramp, const int32_t *index, const float *mask, int count, split out)
{
    for (int s = 0; s < count; s += LANES)
        vc_store(out, s, vc_scale(vphasor(ramp_at(ramp, vload_int(index + s))), vload(mask + s)));
}

/* The array factor and its derivative as sums over antennas. */
SIMD_INLINE void sum_antennas(const phase_ramp *antennas, int n_tx, vint i, vcomplex *d, vcomplex *d1)
{
    vcomplex sum = vc_zero(), moment = vc_zero();
    for (int a = 0; a < n_tx; a++) {
        const vcomplex term = vphasor(ramp_at(antennas[a], i));
        sum = vc_add(sum, term);
        moment = vc_scale_add(moment, term, vsplat((float)(2 * a + 1 - n_tx)));
    }
    const vfloat share = vsplat(1 / (float)n_tx);
    *d = vc_scale(sum, share);
    *d1 = vc_scale((vcomplex){-moment.im, moment.re}, share * share);
}

/* The array factor and its derivative first wait in the outputs. Loops this short overlap their long chains. */
SIMD_INLINE void ideal_spectrum(echo_shape echo, split pilots, const int32_t *index, int origin, float slope, float slope_step,
                                int count, int n_out, split value, split by_angle, split by_delay)
{
    for (ptrdiff_t s = 0; s < count; s += LANES) {
        const vint i = vload_int(index + s) - origin;
        const varray_factor factor = array_factor(ramp_at(echo.beam, i), echo.n_tx);
        vstore(value.re + s, factor.d);
        if (n_out > 1) vstore(by_angle.re + s, factor.d1 * (slope + vto_float(i) * slope_step));
    }
    for (ptrdiff_t s = 0; s < count; s += LANES) {
        const vint i = vload_int(index + s) - origin;
        const vcomplex p = vc_mul(vc_load(pilots, s), vphasor(ramp_at(echo.delay, i))), own = vc_scale(p, vload(value.re + s));
        vc_store(value, s, own);
        if (n_out == 1) continue;
        vc_store(by_angle, s, vc_scale(p, vload(by_angle.re + s)));
        vc_store(by_delay, s, vc_scale((vcomplex){own.im, -own.re}, vto_float(i) * (float)TWO_PI));
    }
}

static void echo_spectrum(const echo_shape *shape, const phase_ramp *antennas, split pilots,
                          const int32_t *index, int origin, float slope, float slope_step, int count,
                          int n_out, const split *out)
{
    const echo_shape echo = *shape;
    if (!antennas) {
        if (n_out == 1) ideal_spectrum(echo, pilots, index, origin, 0, 0, count, 1, out[0], out[0], out[0]);
        else ideal_spectrum(echo, pilots, index, origin, slope, slope_step, count, 3, out[0], out[1], out[2]);
        return;
    }
    for (int s = 0; s < count; s += LANES) {
        const vint i = vload_int(index + s) - origin;
        const vcomplex p = vc_mul(vc_load(pilots, s), vphasor(ramp_at(echo.delay, i)));
        vcomplex value, by_angle;
        sum_antennas(antennas, echo.n_tx, i, &value, &by_angle);
        value = vc_mul(value, p);
        vc_store(out[0], s, value);
        if (n_out == 1) continue;
        vc_store(out[1], s, vc_scale(vc_mul(by_angle, p), slope + vto_float(i) * slope_step));
        vc_store(out[2], s, vc_scale((vcomplex){value.im, -value.re}, vto_float(i) * (float)TWO_PI));
    }
}

static void match(const echo_shape *shape, const fine_spectrum *spectrum, double shift, split pilots,
                  int first, int count, match_sums *out)
{
    tap_set taps;
    make_taps(spectrum, shift, 2, &taps);
    vcomplex sums[10];
    vfloat energy[3] = {{0}, {0}, {0}};
    for (int n = 0; n < 10; n++) sums[n] = vc_zero();
    for (int at = first; at < first + count; at += LANES) {
        const vint i = vlane_index() + at;
        const vcomplex pilot = vc_scale(vc_load(pilots, at), vkeep(i < first + count, vsplat(1)));
        const vcomplex p = vc_mul(pilot, vphasor(ramp_at(shape->delay, i)));
        const varray_factor f = array_factor(ramp_at(shape->beam, i), shape->n_tx);
        const vcomplex z = vc_conj_mul(p, apply_taps(&taps, 0, at)), z1 = vc_conj_mul(p, apply_taps(&taps, 1, at));
        const vfloat lever = vto_float(i), i_d = lever * f.d, lit = vc_power(pilot);
        sums[0] = vc_scale_add(sums[0], z, f.d);
        sums[1] = vc_scale_add(sums[1], z, f.d1);
        sums[2] = vc_scale_add(sums[2], z, f.d2);
        sums[3] = vc_scale_add(sums[3], z, i_d);
        sums[4] = vc_scale_add(sums[4], z, lever * f.d1);
        sums[5] = vc_scale_add(sums[5], z, lever * i_d);
        sums[6] = vc_scale_add(sums[6], z1, f.d);
        sums[7] = vc_scale_add(sums[7], z1, f.d1);
        sums[8] = vc_scale_add(sums[8], z1, i_d);
        sums[9] = vc_scale_add(sums[9], vc_conj_mul(p, apply_taps(&taps, 2, at)), f.d);
        energy[0] += lit * f.d * f.d;
        energy[1] += lit * f.d * f.d1;
        energy[2] += lit * (f.d1 * f.d1 + f.d * f.d2);
    }
    *out = (match_sums){vc_sum(sums[0]), vc_sum(sums[1]), vc_sum(sums[2]), vc_sum(sums[3]), vc_sum(sums[4]),
                        vc_sum(sums[5]), vc_sum(sums[6]), vc_sum(sums[7]), vc_sum(sums[8]), vc_sum(sums[9]),
                        {vsum(energy[0]), 2 * vsum(energy[1]), 2 * vsum(energy[2])}};
}

/* Items that lie opposite each other about a block's middle share a cosine and a sine, which halves the products. */
enum { HALF_BLOCK = 8, BLOCKS = PROFILE_BLOCK / (2 * HALF_BLOCK), FOLDED_ITEMS = 1024, KEPT_DELAYS = 256 };

typedef struct {
    float sum_re[HALF_BLOCK], sum_im[HALF_BLOCK], difference_re[HALF_BLOCK], difference_im[HALF_BLOCK];
} folded_block;

SIMD_INLINE void fold_halves(const float *restrict x, float *restrict sum, float *restrict difference)
{
    for (int m = 0; m < HALF_BLOCK; m++) {
        sum[m] = x[HALF_BLOCK + m] + x[HALF_BLOCK - 1 - m];
        difference[m] = x[HALF_BLOCK + m] - x[HALF_BLOCK - 1 - m];
    }
}

/* The blocks start at item `first`. Each group of them has an exact phasor, so that rounding cannot build up. */
SIMD_INLINE vcomplex sum_folded(const folded_block *blocks, int n_blocks, int first, vuint half_phase)
{
    vcomplex turns[HALF_BLOCK], total = vc_zero();
    const vcomplex step = vphasor(2 * half_phase), block_turn = vphasor(4 * HALF_BLOCK * half_phase);
    turns[0] = vphasor(half_phase);
    turns[HALF_BLOCK / 2] = vphasor((HALF_BLOCK + 1) * half_phase);
    UNROLLED for (int m = 1; m < HALF_BLOCK; m++)
        if (m != HALF_BLOCK / 2) turns[m] = vc_mul(turns[m - 1], step);
    for (const folded_block *group = blocks; group < blocks + n_blocks; group += BLOCKS, first += PROFILE_BLOCK) {
        vcomplex sums[BLOCKS];
        UNROLLED for (int b = 0; b < BLOCKS; b++) sums[b] = vc_zero();
        for (int m = 0; m < HALF_BLOCK; m++) {
            const vcomplex turn = vc_held(turns[m]);
            UNROLLED for (int b = 0; b < BLOCKS; b++)
                sums[b] = (vcomplex){sums[b].re + group[b].sum_re[m] * turn.re - group[b].difference_im[m] * turn.im,
                                     sums[b].im + group[b].sum_im[m] * turn.re + group[b].difference_re[m] * turn.im};
        }
        UNROLLED for (int b = BLOCKS - 1; b > 0; b--) sums[b - 1] = vc_mac(sums[b - 1], sums[b], block_turn);
        total = vc_mac(total, sums[0], vphasor(half_phase * (uint32_t)(2 * (first + HALF_BLOCK) - 1)));
    }
    return total;
}

/* As delay_response, for the delays from the first_delay-th. */
static void sum_over_delays(split x, int count, phase_ramp delays, int first_delay, int n_out, split out)
{
    folded_block blocks[FOLDED_ITEMS / (2 * HALF_BLOCK)];
    for (int first = 0; first == 0 || first < count; first += FOLDED_ITEMS) {
        const int n_blocks = (min_int(count - first, FOLDED_ITEMS) + PROFILE_BLOCK - 1) / PROFILE_BLOCK * BLOCKS;
        for (int b = 0; b < n_blocks; b++) {
            fold_halves(x.re + first + 2 * HALF_BLOCK * b, blocks[b].sum_re, blocks[b].difference_re);
            fold_halves(x.im + first + 2 * HALF_BLOCK * b, blocks[b].sum_im, blocks[b].difference_im);
        }
        for (int n = 0; n < n_out; n += LANES) {
            const vcomplex sum = sum_folded(blocks, n_blocks, first, ramp_at(delays, vlane_index() + first_delay + n) >> 1);
            vc_store(out, n, first ? vc_add(vc_load(out, n), sum) : sum);
        }
    }
}

static void delay_response(split x, int count, double first, double step, int n_out, split out)
{
    sum_over_delays(x, count, make_ramp(first, step), 0, n_out, out);
}

static void delay_profile(split x, int count, double first, double step, int n_out, float *out)
{
    float re[KEPT_DELAYS], im[KEPT_DELAYS];
    for (int done = 0; done < n_out; done += KEPT_DELAYS) {
        const int n_kept = min_int(n_out - done, KEPT_DELAYS);
        sum_over_delays(x, count, make_ramp(first, step), done, n_kept, (split){re, im});
        for (int n = 0; n < n_kept; n += LANES) vstore(out + done + n, vc_power(vc_load((split){re, im}, n)));
    }
}

static grid_cell grid_search(split x, const float *lit, int count, const phase_ramp *beams, int n_tx,
                             int n_delays, float *scratch)
{
    const int stride = padded(count);
    float inverse_energy[GRID_POSITIONS];
    for (int p = 0; p < GRID_POSITIONS; p++) {
        vfloat energy = {0};
        for (int i = 0; i < count; i += LANES) {
            const vfloat d = array_factor(ramp_at(beams[p], vlane_index() + i), n_tx).d;
            energy += vkeep(lanes_before(i, count), d * d * vload(lit + i));
            vc_store((split){scratch, scratch + stride}, 2 * p * stride + i, vc_scale(vc_load(x, i), d));
        }
        inverse_energy[p] = 1 / (vsum(energy) + 1e-12f);
    }
    const phase_ramp delays = make_ramp(0, 1.0 / n_delays);
    vfloat best = {0}, best_at = {0};
    for (int n = 0; n < n_delays; n += LANES) {
        const vcomplex turn = vphasor(ramp_at(delays, vlane_index() + n));
        vcomplex sums[GRID_POSITIONS];
        for (int p = 0; p < GRID_POSITIONS; p++) sums[p] = vc_zero();
        for (int i = count - 1; i >= 0; i--)
            for (int p = 0; p < GRID_POSITIONS; p++) {
                const float *term = scratch + 2 * p * stride + i;
                sums[p] = vc_mac(vc_splat(term[0], term[stride]), sums[p], turn);
            }
        for (int p = 0; p < GRID_POSITIONS; p++) {
            const vfloat energy = vkeep(lanes_before(n, n_delays), vc_power(sums[p]) * inverse_energy[p]);
            best_at = vselect(energy > best, vto_float((vlane_index() + n) * GRID_POSITIONS + p), best_at);
            best = vmax(best, energy);
        }
    }
    const float top = vlargest(best);
    const int at = (int)vlargest(vkeep(best == top, best_at));
    return (grid_cell){top, at % GRID_POSITIONS, at / GRID_POSITIONS};
}
