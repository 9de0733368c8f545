/* A few bins around one peak, at any fractional shift. */

static void resample(const fine_spectrum *spectrum, double first, int count, split out)
{
    tap_set taps;
    make_taps(spectrum, first, 0, &taps);
    for (int i = 0; i < count; i += LANES) vc_store(out, i, apply_taps(&taps, 0, i));
}

static void add_leakage(cplx amplitude, float distance, int count, split out)
{
    const vcomplex by = vc_scale(vc_of(amplitude), valternating());
    for (int i = 0; i < count; i += LANES)
        vc_store(out, i, vc_scale_add(vc_load(out, i), by, 1 / (distance + vto_float(vlane_index() + i))));
}

SIMD_INLINE vfloat smooth_window(vfloat x, float flat, float edge)
{
    const vfloat t = vmin(vmax((edge - vabs(x)) * (1 / (edge - flat)), vsplat(0)), vsplat(1));
    return t * t * (3 - 2 * t);
}

static void window_energy(split z, float offset, float flat, float edge, int count, double out[2])
{
    vfloat energy = {0}, moment = {0};
    for (int i = 0; i < count; i += LANES) {
        const vfloat x = offset + vto_float(vlane_index() + i);
        const vfloat part = vkeep(lanes_before(i, count), smooth_window(x, flat, edge) * vc_power(vc_load(z, i)));
        energy += part;
        moment += part * x;
    }
    out[0] = vsum(energy);
    out[1] = vsum(moment);
}

static void window_edge(split z, float offset, float flat, float edge, int count, cplx out[2])
{
    vcomplex value = vc_zero(), moment = vc_zero();
    for (int i = 0; i < count; i += LANES) {
        const vfloat x = offset + vto_float(vlane_index() + i);
        const vfloat w = vkeep(lanes_before(i, count), smooth_window(x, flat, edge) * valternating());
        value = vc_scale_add(value, vc_load(z, i), w);
        moment = vc_scale_add(moment, vc_load(z, i), w * x);
    }
    out[0] = vc_sum(value);
    out[1] = vc_sum(moment);
}
