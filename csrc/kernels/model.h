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

/* Into out.re alone, as powers, if out.im is NULL. */
SIMD_INLINE void sum_over_delays(split x, int count, double first, double step, int n_out, split out)
{
    /* Horner's rule in short blocks, each with an exact phasor: rounding cannot build up, and the
     * blocks' chains run side by side. */
    enum { BLOCK = 16, CHAINS = 4 };
    const phase_ramp delays = make_ramp(first, step);
    for (int n = 0; n < n_out; n += LANES) {
        const vuint phase = ramp_at(delays, vlane_index() + n);
        const vcomplex turn = vphasor(phase);
        vcomplex total = vc_zero();
        for (int start = 0; start < count; start += BLOCK * CHAINS) {
            vcomplex sums[CHAINS] = {vc_zero(), vc_zero(), vc_zero(), vc_zero()};
            for (int i = start + BLOCK - 1; i >= start; i--)
                for (int c = 0; c < CHAINS; c++)
                    sums[c] = vc_mac(vc_splat(x.re[i + c * BLOCK], x.im[i + c * BLOCK]), sums[c], turn);
            for (int c = 0; c < CHAINS; c++)
                total = vc_mac(total, sums[c], vphasor(phase * (uint32_t)(start + c * BLOCK)));
        }
        if (out.im) vc_store(out, n, total);
        else vstore(out.re + n, vc_power(total));
    }
}

static void delay_response(split x, int count, double first, double step, int n_out, split out)
{
    sum_over_delays(x, count, first, step, n_out, out);
}

static void delay_profile(split x, int count, double first, double step, int n_out, float *out)
{
    sum_over_delays(x, count, first, step, n_out, (split){out, NULL});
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
