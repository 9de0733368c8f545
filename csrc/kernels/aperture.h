/* The transmit array as a filter: one tap an antenna, at the delay and phase that its own path gives it. */

SIMD_INLINE vfloat vroot(vfloat v)
{
    for (int lane = 0; lane < LANES; lane++) v[lane] = sqrtf(v[lane]);
    return v;
}

/* For |v| < 2^22. */
SIMD_INLINE vfloat vnearest(vfloat v) { return (v + 0x1.8p23f) - 0x1.8p23f; }
SIMD_INLINE vuint vphase_of(vfloat turns) { return (vuint)vtruncate((turns - vnearest(turns)) * 0x1p31f) * 2; }

static void aim_taps(const aperture *array, int32_t *start, float *fraction, const split *weights)
{
    const aperture a = *array;
    const float sine2 = (1 - a.u) * (1 + a.u);
    for (int first = 0; first < a.n_tx; first += LANES) {
        const vint antenna = vlane_index() + first;
        const vfloat x = vto_float(antenna) - (float)(a.n_tx - 1) / 2, along = 1 - a.curvature * a.u * x;
        /* The path over the range, and its excess over a plane wave's for each unit of curvature. */
        const vfloat stretch = vroot(along * along + a.curvature * a.curvature * sine2 * x * x), inverse = 1 / stretch;
        const vfloat bend = sine2 * x * x / (stretch + along), excess = a.curvature * bend;
        vfloat turns = excess * -0.5f, late = excess * a.place_per_path;
        if (a.late) {
            turns += vload(a.phase_error + first) + vload(a.late + first) * a.turns_per_late;
            late += vload(a.late + first) * a.place_per_late;
        }
        const vcomplex weight = vc_scale(vphasor(ramp_at(a.phase, antenna) + vphase_of(turns)), vsplat(1 / (float)a.n_tx));
        const vcomplex turned = {-weight.im, weight.re};
        vc_store(weights[0], first, weight);
        vc_store(weights[1], first, vc_scale(turned, a.by_u[0] + a.by_u[1] * x * inverse));
        vc_store(weights[2], first, vc_scale(turned, a.by_delay[0] + a.by_delay[1] * bend * inverse));

        /* Floats give the whole part of a place, and the exact ramp its fraction. */
        const vfloat part = vto_float((vint)(ramp_at(a.place_ramp, antenna) + vphase_of(late))) * 0x1p-32f;
        const vint whole = vtruncate(vnearest(a.place + vto_float(antenna) * a.place_step + late - part));
        memcpy(start + first, &whole, sizeof whole);
        vstore(fraction + first, part);
    }
}

static void spread_taps(const float *polynomials, const int32_t *start, const float *fraction, const split *weights,
                        int n_taps, int n_rows, const split *out)
{
    typedef float octet __attribute__((vector_size(32), aligned(4), may_alias));
    /* Neighbouring taps overlap, and a load that straddles a fresh store stalls: so take every 16th. */
    enum { STRIDE = 16 };
    const octet *terms = (const octet *)polynomials;
    for (int first = 0; first < STRIDE; first++)
        for (int tap = first; tap < n_taps; tap += STRIDE) {
            octet shape = terms[TAP_TERMS - 1];
            UNROLLED for (int p = TAP_TERMS - 2; p >= 0; p--) shape = shape * fraction[tap] + terms[p];
            for (int row = 0; row < n_rows; row++) {
                *(octet *)(out[row].re + start[tap]) += shape * weights[row].re[tap];
                *(octet *)(out[row].im + start[tap]) += shape * weights[row].im[tap];
            }
        }
}

/* Lane i of the n-th vector of three interleaved rows comes from row (n·LANES + i) mod 3. */
#define INTERLEAVED(n, i) ((n) * LANES + (i))
#define FIRST_TWO(n, i) (INTERLEAVED(n, i) / 3 + (INTERLEAVED(n, i) % 3 == 1) * LANES)
#define THIRD(n, i) (INTERLEAVED(n, i) % 3 == 2 ? LANES + INTERLEAVED(n, i) / 3 : (i))
#define FIRST_TWO_0(i) FIRST_TWO(0, i)
#define FIRST_TWO_1(i) FIRST_TWO(1, i)
#define FIRST_TWO_2(i) FIRST_TWO(2, i)
#define THIRD_0(i) THIRD(0, i)
#define THIRD_1(i) THIRD(1, i)
#define THIRD_2(i) THIRD(2, i)

SIMD_INLINE void interleave_three(vfloat a, vfloat b, vfloat c, float *out)
{
    vstore(out, VSHUFFLE(VSHUFFLE(a, b, FIRST_TWO_0), c, THIRD_0));
    vstore(out + LANES, VSHUFFLE(VSHUFFLE(a, b, FIRST_TWO_1), c, THIRD_1));
    vstore(out + 2 * LANES, VSHUFFLE(VSHUFFLE(a, b, FIRST_TWO_2), c, THIRD_2));
}

static void interleave_offsets(const split *rows, int n_rows, int count, split out)
{
    /* Three rows serve every array whose delay lines span less than 0.9 symbols. */
    for (int i = 0; n_rows == 3 && i < count; i += LANES) {
        const vcomplex a = vc_load(rows[0], i), b = vc_load(rows[1], i), c = vc_load(rows[2], i);
        interleave_three(a.re, b.re, c.re, out.re + 3 * i);
        interleave_three(a.im, b.im, c.im, out.im + 3 * i);
    }
    for (int r = 0; n_rows != 3 && r < n_rows; r++)
        for (int i = 0; i < count; i++) {
            out.re[i * n_rows + r] = rows[r].re[i];
            out.im[i * n_rows + r] = rows[r].im[i];
        }
}

static void resample_slope(const fine_spectrum *spectrum, double first, int count, split out, split slope)
{
    tap_set taps;
    make_taps(spectrum, first, 1, &taps);
    for (int i = 0; i < count; i += LANES) {
        vc_store(out, i, apply_taps(&taps, 0, i));
        vc_store(slope, i, apply_taps(&taps, 1, i));
    }
}
