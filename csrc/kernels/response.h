/* What any array does at a list of frequencies. */

SIMD_INLINE vcomplex vc_times_j(vcomplex a) { return (vcomplex){-a.im, a.re}; }

static void turn(split in, const int32_t *ticks, phase_ramp phase, cplx level, float tilt, int add, int count, split out)
{
    for (int i = 0; i < count; i += LANES) {
        const vint at = vload_int(ticks + i);
        const vcomplex size = {vsplat((float)level.re), (float)level.im + tilt * vto_float(at)};
        const vcomplex by = vc_mul(size, vphasor(ramp_at(phase, at)));
        vc_store(out, i, vc_mac(add ? vc_load(out, i) : vc_zero(), vc_load(in, i), by));
    }
}

static void sum_terms(const antenna_sum *sum, const int32_t *ticks, int count, const split *out)
{
    const antenna_term *terms = sum->terms;
    for (int i = 0; i < count; i += LANES) {
        const vint at = vload_int(ticks + i);
        vcomplex value = vc_zero(), slopes[2] = {vc_zero(), vc_zero()};
        if (sum->n_uniform) {
            const varray_factor line = array_factor(ramp_at(sum->half_step, at), sum->n_uniform);
            const vcomplex middle = vc_scale(vphasor(ramp_at(terms->phase, at)), vsplat(terms->size * (float)sum->n_uniform));
            value = vc_scale(middle, line.d);
            slopes[0] = vc_scale(vc_times_j(middle), line.d1 * -terms->slope[0]);
        }
        for (int n = 0; !sum->n_uniform && n < sum->n_terms; n++) {
            const vcomplex term = vc_scale(vphasor(ramp_at(terms[n].phase, at)), vsplat(terms[n].size));
            value = vc_add(value, term);
            UNROLLED for (int s = 0; s < 2; s++) slopes[s] = vc_scale_add(slopes[s], term, vsplat(terms[n].slope[s]));
        }
        const vfloat x = vto_float(at);
        vc_store(out[0], i, value);
        UNROLLED for (int s = 0; s < 2; s++)
            vc_store(out[1 + s], i, vc_times_j(vc_scale_add(vc_scale(slopes[s], 1 + x * sum->squint), value, x * sum->delay_slope[s])));
    }
}

static void product_rule(const split *a, const split *b, split gain, int count, const split *out)
{
    for (int i = 0; i < count; i += LANES) {
        const vcomplex first = vc_load(a[0], i), second = vc_load(b[0], i), by = gain.re ? vc_load(gain, i) : vc_splat(1, 0);
        UNROLLED for (int s = 1; s < 3; s++)
            vc_store(out[s], i, vc_mul(by, vc_mac(vc_mul(vc_load(a[s], i), second), first, vc_load(b[s], i))));
        vc_store(out[0], i, vc_mul(by, vc_mul(first, second)));
    }
}

SIMD_INLINE void cross_rows(const split *a, const split *b, int n_rows, int count, cplx *out)
{
    for (int i = 0; i < n_rows; i++) {
        vcomplex sums[4] = {vc_zero(), vc_zero(), vc_zero(), vc_zero()};
        for (int at = 0; at < count; at += LANES) {
            const vcomplex left = vc_held(vc_load(a[i], at));
            UNROLLED for (int j = 0; j < n_rows; j++) sums[j] = vc_conj_mac(sums[j], left, vc_held(vc_load(b[j], at)));
        }
        vc_sum_two(sums[0], sums[1], out + 4 * i);
        if (n_rows == 3) out[4 * i + 2] = vc_sum(sums[2]);
        if (n_rows == 4) vc_sum_two(sums[2], sums[3], out + 4 * i + 2);
    }
}

static void cross_products(const split *a, const split *b, int n_rows, int count, cplx *out)
{
    if (n_rows == 2) cross_rows(a, b, 2, count, out);
    else if (n_rows == 3) cross_rows(a, b, 3, count, out);
    else cross_rows(a, b, 4, count, out);
}
