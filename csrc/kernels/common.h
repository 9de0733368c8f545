/* Vector pieces that several kernels share. */

/* Keeps a loaded vector in its register. GCC would load it again for each use, and these loops are short of loads. */
SIMD_INLINE vfloat vheld(vfloat v)
{
#if LANES > 4
    __asm__("" : "+v"(v));
#endif
    return v;
}
SIMD_INLINE vcomplex vc_held(vcomplex v) { return (vcomplex){vheld(v.re), vheld(v.im)}; }

SIMD_INLINE vcomplex vc_load(split row, ptrdiff_t i) { return (vcomplex){vload(row.re + i), vload(row.im + i)}; }
SIMD_INLINE void vc_store(split row, ptrdiff_t i, vcomplex v)
{
    vstore(row.re + i, v.re);
    vstore(row.im + i, v.im);
}
SIMD_INLINE vcomplex vc_times_j(vcomplex a) { return (vcomplex){-a.im, a.re}; }
SIMD_INLINE vcomplex vc_of(cplx z) { return vc_splat((float)z.re, (float)z.im); }
SIMD_INLINE cplx vc_sum(vcomplex v) { return (cplx){vsum(v.re), vsum(v.im)}; }

#define PICK_PAIRS_EVEN(i) ((i) / 4 * 4 + (i) % 2 * 2 + (i) % 4 / 2 * LANES)
#define PICK_PAIRS_ODD(i) (PICK_PAIRS_EVEN(i) + 1)
SIMD_INLINE vfloat vadd_pairs(vfloat a, vfloat b) { return VSHUFFLE(a, b, PICK_PAIRS_EVEN) + VSHUFFLE(a, b, PICK_PAIRS_ODD); }

/* Two sums at the cost of one. */
SIMD_INLINE void vc_sum_two(vcomplex a, vcomplex b, cplx *out)
{
    vfloat v = vadd_pairs(vadd_pairs(a.re, a.im), vadd_pairs(b.re, b.im));
    if (LANES > 8) v += VSHUFFLE(v, v, PICK_XOR_8);
    if (LANES > 4) v += VSHUFFLE(v, v, PICK_XOR_4);
    out[0] = (cplx){v[0], v[1]};
    out[1] = (cplx){v[2], v[3]};
}

SIMD_INLINE vint lanes_before(int i, int count) { return vlane_index() < count - i; }
/* +1, −1, +1, ... */
SIMD_INLINE vfloat valternating(void) { return vto_float(1 - 2 * (vlane_index() & 1)); }

SIMD_INLINE vuint ramp_at(phase_ramp ramp, vint i)
{
    return ramp.start + (vuint)i * ramp.step + (vuint)vtruncate(vto_float(i) * ramp.step_fraction);
}

/* exp(j·phase) but for its sign, which is that of half_turn_of(phase). */
SIMD_INLINE vcomplex unsigned_phasor(vuint phase)
{
    const vfloat x = vto_float((vint)(phase << 1)) * (float)(PI * 0x1p-32), y = x * x;
    return (vcomplex){1 + y * (-.49999932f + y * (4.1663989e-2f + y * (-1.3855927e-3f + y * 2.3194382e-5f))),
                      x + x * y * (-.1666666f + y * (8.3330662e-3f + y * (-1.9809603e-4f + y * 2.6057803e-6f)))};
}
SIMD_INLINE vuint half_turn_of(vuint phase) { return (phase + 0x40000000u) & 0x80000000u; }

/* exp(j·phase) for a phase in units of 2^-32 turn. The sine keeps its relative precision near zero. */
SIMD_INLINE vcomplex vphasor(vuint phase)
{
    const vcomplex z = unsigned_phasor(phase);
    const vuint sign = half_turn_of(phase);
    return (vcomplex){(vfloat)((vuint)z.re ^ sign), (vfloat)((vuint)z.im ^ sign)};
}

typedef struct {
    vfloat d, d1, d2;
} varray_factor;

/* sin(n·φ)/(n·sin φ) and its derivatives with respect to n·φ. */
SIMD_INLINE varray_factor array_factor(vuint phase, int n)
{
    const vuint half_turn = half_turn_of(phase);
    const vuint reduced = (phase - half_turn) | 1u; /* never 0/0 */
    const vuint sign = half_turn & (n % 2 ? 0u : ~0u);
    const vcomplex slow = unsigned_phasor(reduced), fast = vphasor(reduced * (uint32_t)n + sign);
    const float curvature = 1 - 1 / ((float)n * (float)n);
    const vfloat x = slow.im * (float)n, inverse = 1 / x, d = fast.im * inverse;
    /* Near the peak the closed forms cancel, and the series' first terms are better. */
    const vint near = vabs(x) < 0.05f;
    const vfloat d2_near = d * (-curvature / 3);
    const vfloat d1 = vselect(near, d2_near * x, (fast.re - d * slow.re) * inverse);
    return (varray_factor){d, d1, vselect(near, d2_near, -curvature * d - 2 * slow.re * d1 * inverse)};
}

/* What gives a fine_spectrum and its derivatives at x, x + 1, x + 2, ... */
typedef struct {
    split even, odd;    /* where taps 0, 2, 4 and taps 1, 3, 5 start */
    float weight[3][8]; /* (derivative, tap) */
} tap_set;

SIMD_INLINE void make_taps(const fine_spectrum *spectrum, double x, int derivatives, tap_set *taps)
{
    typedef float quad __attribute__((vector_size(16)));
    const double below = nearest(2 * x - 0.5);
    const float at = (float)(2 * x - 0.5 - below);
    const int first = (int)below - (TAPS / 2 - 1), bin = (first - (first & 1)) / 2;
    taps->even = split_at(first & 1 ? spectrum->half : spectrum->whole, bin);
    taps->odd = first & 1 ? split_at(spectrum->whole, bin + 1) : split_at(spectrum->half, bin);
    for (int t = 0; t < 8; t += 4) {
        quad value = {0}, slope = {0}, bend = {0}, term;
        for (int p = TAP_TERMS - 1; p >= 0; p--) {
            memcpy(&term, spectrum->tap_polynomials[p] + t, sizeof term);
            bend = bend * at + slope;
            slope = slope * at + value;
            value = value * at + term;
        }
        const quad weights[3] = {value, 2 * slope, 8 * bend};
        for (int order = 0; order <= derivatives; order++) memcpy(taps->weight[order] + t, weights + order, 16);
    }
}

SIMD_INLINE vcomplex apply_taps(const tap_set *taps, int order, int i)
{
    vcomplex even = vc_zero(), odd = vc_zero();
    for (int t = 0; t < TAPS / 2; t++) {
        even = vc_scale_add(even, vc_load(taps->even, i + t), vsplat(taps->weight[order][2 * t]));
        odd = vc_scale_add(odd, vc_load(taps->odd, i + t), vsplat(taps->weight[order][2 * t + 1]));
    }
    return vc_add(even, odd);
}
