/* What any array does at a list of frequencies. */

static void turn(split in, const int32_t *ticks, phase_ramp phase, cplx level, float tilt, int add, int count, split out)
{
    for (int i = 0; i < count; i += LANES) {
        const vint at = vload_int(ticks + i);
        const vcomplex size = {vsplat((float)level.re), (float)level.im + tilt * vto_float(at)};
        const vcomplex by = vc_mul(size, vphasor(ramp_at(phase, at)));
        vc_store(out, i, vc_mac(add ? vc_load(out, i) : vc_zero(), vc_load(in, i), by));
    }
}

/* A spectrum and its two slopes, at a vector of points. */
typedef struct {
    vcomplex value, slopes[2];
} vspectrum;

SIMD_INLINE void store_product(const split *a, vspectrum b, split gain, int i, const split *out)
{
    const vcomplex first = vc_load(a[0], i), by = gain.re ? vc_load(gain, i) : vc_splat(1, 0);
    UNROLLED for (int s = 0; s < 2; s++)
        vc_store(out[1 + s], i, vc_mul(by, vc_mac(vc_mul(vc_load(a[1 + s], i), b.value), first, b.slopes[s])));
    vc_store(out[0], i, vc_mul(by, vc_mul(first, b.value)));
}

static void product_rule(const split *a, const split *b, split gain, int count, const split *out)
{
    for (int i = 0; i < count; i += LANES)
        store_product(a, (vspectrum){vc_load(b[0], i), {vc_load(b[1], i), vc_load(b[2], i)}}, gain, i, out);
}

/* One antenna's slopes are its value times real numbers, which halves the product rule. */
SIMD_INLINE void multiply_by_term(const antenna_sum *sum, const int32_t *ticks, int count, const split *factor, split gain,
                                  const split *out)
{
    const antenna_term term = *sum->terms;
    for (int i = 0; i < count; i += LANES)
        vc_store(out[0], i,
                 vc_mul(vphasor(ramp_at(term.phase, vload_int(ticks + i))), vc_scale(vc_load(gain, i), vsplat(term.size))));
    for (int i = 0; i < count; i += LANES) {
        const vfloat x = vto_float(vload_int(ticks + i)), ratio = 1 + x * sum->squint;
        const vcomplex by = vc_load(out[0], i), value = vc_mul(by, vc_load(factor[0], i));
        UNROLLED for (int s = 0; s < 2; s++)
            vc_store(out[1 + s], i, vc_scale_add(vc_mul(by, vc_load(factor[1 + s], i)), vc_times_j(value),
                                                 ratio * term.slope[s] + x * sum->delay_slope[s]));
        vc_store(out[0], i, value);
    }
}

SIMD_INLINE void add_line(const line_term *line, vint at, vfloat ratio, vspectrum *total)
{
    const varray_factor flat = array_factor(ramp_at(line->half_step, at), line->count);
    const vcomplex mean = vc_scale(vphasor(ramp_at(line->mean.phase, at)), vsplat(line->mean.size));
    const vfloat bent = flat.d * ((1 / ((float)line->count * (float)line->count) - 1) / 3) - flat.d2;
    const vcomplex whole = vc_mul(mean, (vcomplex){flat.d, bent * ratio * line->bend_rad});
    total->value = vc_add(total->value, whole);
    UNROLLED for (int s = 0; s < 2; s++)
        total->slopes[s] = vc_mac(vc_scale_add(total->slopes[s], whole, vsplat(line->mean.slope[s])), mean,
                                  (vcomplex){bent * line->bend_slope[s], flat.d1 * -line->tilt_slope[s]});
}

static void sum_terms(const antenna_sum *sum, const int32_t *ticks, int count, const split *factor, split gain, const split *out)
{
    if (factor && sum->n_terms == 1 && !sum->n_lines) {
        multiply_by_term(sum, ticks, count, factor, gain, out);
        return;
    }
    for (int i = 0; i < count; i += LANES) {
        const vint at = vload_int(ticks + i);
        const vfloat x = vto_float(at), ratio = 1 + x * sum->squint;
        vspectrum total = {vc_zero(), {vc_zero(), vc_zero()}};
        for (int n = 0; n < sum->n_lines; n++) add_line(&sum->lines[n], at, ratio, &total);
        for (const antenna_term *term = sum->terms; term < sum->terms + sum->n_terms; term++) {
            const vcomplex value = vc_scale(vphasor(ramp_at(term->phase, at)), vsplat(term->size));
            total.value = vc_add(total.value, value);
            UNROLLED for (int s = 0; s < 2; s++) total.slopes[s] = vc_scale_add(total.slopes[s], value, vsplat(term->slope[s]));
        }
        UNROLLED for (int s = 0; s < 2; s++)
            total.slopes[s] = vc_times_j(vc_scale_add(vc_scale(total.slopes[s], ratio), total.value, x * sum->delay_slope[s]));
        if (factor) store_product(factor, total, gain, i, out);
        UNROLLED for (int row = 0; !factor && row < 3; row++) vc_store(out[row], i, row ? total.slopes[row - 1] : total.value);
    }
}
