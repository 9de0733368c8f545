/* A few bins around one peak, at any fractional shift. */

static void resample(const fine_spectrum *spectrum, double first, int count, split out)
{
    tap_set taps;
    make_taps(spectrum, first, 0, &taps);
    for (int i = 0; i < count; i += LANES) vc_store(out, i, apply_taps(&taps, 0, i));
}

/* How far x is past the leaker, the short way round the spectrum. */
SIMD_INLINE double distance_past(const clean_spectra *spectra, const leaker *other, double x)
{
    return x - other->bin - spectra->length * nearest((x - other->bin) / spectra->length);
}

/* A leaker at some bins one apart: sinc(distance + i) = (−1)^i·strength/(distance + i). */
typedef struct {
    float distance, strength;
} leak;

SIMD_INLINE leak leak_of(double distance, double sine)
{
    /* On its own lattice a user leaks nothing. */
    return fabs(sine) < 3e-3 ? (leak){0.5f, 0} : (leak){(float)distance, (float)(sine * (1 / PI))};
}

SIMD_INLINE void clean_bins(const clean_spectra *spectra, int n_symbols, const tap_set *taps, const leak *leaks, int i,
                            vcomplex z[2])
{
    UNROLLED for (int symbol = 0; symbol < n_symbols; symbol++) z[symbol] = apply_taps(&taps[symbol], 0, i);
    for (int k = 0; k < spectra->n_leakers; k++) {
        const vfloat share = -leaks[k].strength * valternating() / (leaks[k].distance + vto_float(vlane_index() + i));
        UNROLLED for (int symbol = 0; symbol < n_symbols; symbol++) {
            const float *rim = spectra->leakers[k].rim[symbol];
            z[symbol] = vc_scale_add(z[symbol], vc_splat(rim[0], rim[1]), share);
        }
    }
}

SIMD_INLINE void resample_symbols(const clean_spectra *spectra, int n_symbols, double first, int count,
                                  const split *out)
{
    tap_set taps[2];
    leak leaks[RBDSP_MAX_TARGETS];
    UNROLLED for (int symbol = 0; symbol < n_symbols; symbol++)
        make_taps(&spectra->symbols[symbol], first, 0, &taps[symbol]);
    for (int k = 0; k < spectra->n_leakers; k++) {
        const double distance = distance_past(spectra, &spectra->leakers[k], first);
        leaks[k] = leak_of(distance, phasor(distance / 2).im);
    }
    for (int i = 0; i < count; i += LANES) {
        vcomplex z[2];
        clean_bins(spectra, n_symbols, taps, leaks, i, z);
        UNROLLED for (int symbol = 0; symbol < n_symbols; symbol++) vc_store(out[symbol], i, z[symbol]);
    }
}

static void resample_clean(const clean_spectra *spectra, double first, int count, const split *out)
{
    if (spectra->n_symbols == 1) resample_symbols(spectra, 1, first, count, out);
    else resample_symbols(spectra, 2, first, count, out);
}

SIMD_INLINE vfloat window_at(bin_window window, vfloat x)
{
    const vfloat t = vmin(vmax((window.edge - vabs(x)) * (1 / (window.edge - window.flat)), vsplat(0)), vsplat(1));
    return t * t * (3 - 2 * t);
}

/* power[g][i] = P(first + i + g/4), with rows padded(count) apart. */
SIMD_INLINE void quarter_bin_power(const clean_spectra *spectra, int n_symbols, const cplx *blend, int first,
                                   int count, float *power)
{
    leak leaks[4][RBDSP_MAX_TARGETS];
    for (int k = 0; k < spectra->n_leakers; k++) {
        const double distance = distance_past(spectra, &spectra->leakers[k], first);
        const cplx turn = phasor(distance / 2);
        const double sines[4] = {turn.im, sqrt(0.5) * (turn.re + turn.im), turn.re, sqrt(0.5) * (turn.re - turn.im)};
        UNROLLED for (int g = 0; g < 4; g++) leaks[g][k] = leak_of(distance + 0.25 * g, sines[g]);
    }
    UNROLLED for (int g = 0; g < 4; g++) {
        tap_set taps[2];
        UNROLLED for (int symbol = 0; symbol < n_symbols; symbol++) {
            /* At a constant position, most of making the taps is done at compile time. */
            make_taps(&spectra->symbols[symbol], 0.25 * g, 0, &taps[symbol]);
            taps[symbol].even = split_at(taps[symbol].even, first);
            taps[symbol].odd = split_at(taps[symbol].odd, first);
        }
        for (int i = 0; i < count; i += LANES) {
            vcomplex z[2];
            clean_bins(spectra, n_symbols, taps, leaks[g], i, z);
            if (blend) z[0] = vc_mac(vc_mul(z[0], vc_of(blend[0])), z[1], vc_of(blend[1]));
            const vfloat sum = n_symbols > 1 && !blend ? vc_power(z[0]) + vc_power(z[1]) : vc_power(z[0]);
            vstore(power + g * padded(count) + i, vkeep(lanes_before(i, count), sum));
        }
    }
}

static cplx doppler_scan(const clean_spectra *spectra, const cplx *blend, int middle, int reach, bin_window centring,
                         float leeway, bin_window gathering, float *scratch, double *centre)
{
    const int count = 2 * reach, stride = padded(count);
    if (spectra->n_symbols == 1) quarter_bin_power(spectra, 1, NULL, middle - reach, count, scratch);
    else quarter_bin_power(spectra, 2, blend, middle - reach, count, scratch);

    vfloat energy = {0}, moment = {0};
    for (int i = 0; i < count; i += LANES)
        UNROLLED for (int g = 0; g < 4; g += 2) {
            const vfloat x = vto_float(vlane_index() + (i - reach)) + 0.25f * (float)g;
            const vfloat part = window_at(centring, x) * vload(scratch + g * stride + i);
            energy += part;
            moment += part * x;
        }
    const float offset = (float)clamp(vsum(moment) / (vsum(energy) + 1e-30f), -leeway, leeway);
    *centre = middle + (double)offset;

    vfloat gathered[4] = {{0}};
    for (int i = 0; i < count; i += LANES)
        UNROLLED for (int g = 0; g < 4; g++) {
            const vfloat x = vto_float(vlane_index() + (i - reach)) + 0.25f * (float)g;
            gathered[g] += window_at(gathering, x - offset) * vload(scratch + g * stride + i);
        }
    return vc_sum((vcomplex){gathered[0] - gathered[2], gathered[1] - gathered[3]});
}

static void window_edge(split z, float offset, bin_window window, int count, cplx out[2])
{
    vcomplex value = vc_zero(), moment = vc_zero();
    for (int i = 0; i < count; i += LANES) {
        const vfloat x = offset + vto_float(vlane_index() + i);
        const vfloat w = vkeep(lanes_before(i, count), window_at(window, x) * valternating());
        value = vc_scale_add(value, vc_load(z, i), w);
        moment = vc_scale_add(moment, vc_load(z, i), w * x);
    }
    out[0] = vc_sum(value);
    out[1] = vc_sum(moment);
}
