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
    return x - other->bin - spectra->length * nearest((x - other->bin) * (1.0 / spectra->length));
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

/* The taps for a position on a sample of the fine spectrum and for one midway between two, from the middle outwards.
 * Both are symmetric, once the first drops its sixth tap, which is as small as the interpolation's error. */
typedef struct {
    float on[3], between[3];
} quarter_taps;

SIMD_INLINE quarter_taps quarter_taps_of(const fine_spectrum *spectrum)
{
    typedef float quad __attribute__((vector_size(16)));
    quad terms[TAP_TERMS], on = {0};
    float power = 1;
    UNROLLED for (int p = 0; p < TAP_TERMS; p++, power *= -0.5f) {
        memcpy(terms + p, spectrum->tap_polynomials[p], sizeof(quad));
        on += power * terms[p];
    }
    return (quarter_taps){{on[2], on[1], on[0]}, {terms[0][2], terms[0][1], terms[0][0]}};
}

/* One part, re or im, of the spectrum at 0, 1/4, 1/2 and 3/4 of a bin past whole[0], whole[1], ... */
SIMD_INLINE void quarter_bins(const quarter_taps *taps, const float *whole, const float *half, vfloat out[4])
{
    vfloat s[7];
    UNROLLED for (int i = 0; i < 7; i++) s[i] = vheld(vload((i % 2 ? half : whole) + i / 2 - 1));
    UNROLLED for (int g = 0; g < 2; g++) {
        const vfloat *at = s + 2 + g;
        out[2 * g] = taps->on[0] * at[0] + taps->on[1] * (at[-1] + at[1]) + taps->on[2] * (at[-2] + at[2]);
        out[2 * g + 1] = taps->between[0] * (at[0] + at[1]) + taps->between[1] * (at[-1] + at[2]) +
                         taps->between[2] * (at[-2] + at[3]);
    }
}

/* power[g][i] = P(first + i + g/4), with rows padded(count) apart. */
SIMD_INLINE void quarter_bin_power(const clean_spectra *spectra, int n_symbols, const cplx *blend, int first,
                                   int count, float *power)
{
    const quarter_taps taps = quarter_taps_of(&spectra->symbols[0]);
    const int n_leakers = spectra->n_leakers, n_rows = blend ? 1 : n_symbols, stride = padded(count);
    leak leaks[RBDSP_MAX_TARGETS][4];
    float rims[RBDSP_MAX_TARGETS][2][2];
    for (int k = 0; k < n_leakers; k++) {
        const leaker *other = &spectra->leakers[k];
        const double distance = distance_past(spectra, other, first);
        const cplx turn = phasor(distance / 2);
        const double sines[4] = {turn.im, sqrt(0.5) * (turn.re + turn.im), turn.re, sqrt(0.5) * (turn.re - turn.im)};
        UNROLLED for (int g = 0; g < 4; g++) leaks[k][g] = leak_of(distance + 0.25 * g, sines[g]);
        memcpy(rims[k], other->rim, sizeof rims[k]);
        if (!blend) continue;
        const cplx rim = c_add(c_mul(blend[0], (cplx){other->rim[0][0], other->rim[0][1]}),
                               c_mul(blend[1], (cplx){other->rim[1][0], other->rim[1][1]}));
        rims[k][0][0] = (float)rim.re;
        rims[k][0][1] = (float)rim.im;
    }
    for (int i = 0; i < count; i += LANES) {
        vfloat re[2][4], im[2][4];
        UNROLLED for (int symbol = 0; symbol < n_symbols; symbol++) {
            const fine_spectrum *fine = &spectra->symbols[symbol];
            quarter_bins(&taps, fine->whole.re + first + i, fine->half.re + first + i, re[symbol]);
            quarter_bins(&taps, fine->whole.im + first + i, fine->half.im + first + i, im[symbol]);
        }
        UNROLLED for (int g = 0; g < 4; g++) {
            if (!blend) break;
            const vcomplex z = vc_mac(vc_mul((vcomplex){re[0][g], im[0][g]}, vc_of(blend[0])),
                                      (vcomplex){re[1][g], im[1][g]}, vc_of(blend[1]));
            re[0][g] = z.re;
            im[0][g] = z.im;
        }
        for (int k = 0; k < n_leakers; k++)
            UNROLLED for (int g = 0; g < 4; g++) {
                const vfloat share =
                    leaks[k][g].strength * valternating() / (leaks[k][g].distance + vto_float(vlane_index() + i));
                UNROLLED for (int row = 0; row < n_rows; row++) {
                    re[row][g] -= share * rims[k][row][0];
                    im[row][g] -= share * rims[k][row][1];
                }
            }
        UNROLLED for (int g = 0; g < 4; g++) {
            vfloat sum = re[0][g] * re[0][g] + im[0][g] * im[0][g];
            if (n_rows > 1) sum += re[1][g] * re[1][g] + im[1][g] * im[1][g];
            vstore(power + g * stride + i, vkeep(lanes_before(i, count), sum));
        }
    }
}

static cplx doppler_scan(const clean_spectra *spectra, const cplx *blend, int middle, int reach, bin_window centring,
                         float leeway, bin_window gathering, float *scratch, double *centre)
{
    const int count = 2 * reach, stride = padded(count);
    if (spectra->n_symbols == 1) quarter_bin_power(spectra, 1, NULL, middle - reach, count, scratch);
    else if (blend) quarter_bin_power(spectra, 2, blend, middle - reach, count, scratch);
    else quarter_bin_power(spectra, 2, NULL, middle - reach, count, scratch);

    vfloat energy = {0}, moment = {0};
    for (int i = 0; i < count && i - reach < centring.edge; i += LANES)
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

static cplx compare_symbols(const split *z, const split *pilots, int count, double energy[2])
{
    vcomplex turn = vc_zero();
    vfloat sums[2] = {{0}};
    for (int i = 0; i < count; i += LANES) {
        vcomplex matched[2];
        UNROLLED for (int symbol = 0; symbol < 2; symbol++) {
            const vcomplex v = vc_conj_mul(vc_load(pilots[symbol], i), vc_load(z[symbol], i));
            matched[symbol] = (vcomplex){vkeep(lanes_before(i, count), v.re), vkeep(lanes_before(i, count), v.im)};
            sums[symbol] += vc_power(matched[symbol]);
        }
        turn = vc_conj_mac(turn, matched[0], matched[1]);
    }
    energy[0] = vsum(sums[0]);
    energy[1] = vsum(sums[1]);
    return vc_sum(turn);
}

static void read_lobe(const split *z, const split *pilots, int n_symbols, const float *pilot_power, int count,
                      lobe_sums *out)
{
    vcomplex turn = vc_zero();
    vfloat energy = {0}, best = {0}, best_at = {0};
    for (int i = 0; i < count; i += LANES) {
        const vint within = lanes_before(i, count), paired = lanes_before(i + 1, count);
        vfloat power = {0};
        for (int symbol = 0; symbol < n_symbols; symbol++) {
            const vcomplex bins = vc_load(z[symbol], i), matched = vc_conj_mul(vc_load(pilots[symbol], i), bins);
            const vcomplex next = vc_conj_mul(vc_load(pilots[symbol], i + 1), vc_load(z[symbol], i + 1));
            const vcomplex step = vc_conj_mul(next, matched);
            turn = vc_add(turn, (vcomplex){vkeep(paired, step.re), vkeep(paired, step.im)});
            energy += vkeep(within, vc_power(bins));
            power += vc_power(matched);
        }
        const vfloat sent = vload(pilot_power + i) * vload(pilot_power + i);
        const vfloat gain = vkeep(within & (sent > 0), power / sent);
        best_at = vmax(best_at, vkeep(gain > best, vto_float(vlane_index() + i)));
        best = vmax(best, gain);
    }
    const float top = vlargest(best);
    *out = (lobe_sums){vsum(turn.re), vsum(turn.im), vsum(energy), top > 0 ? (int)vlargest(vkeep(best == top, best_at)) : -1};
}

SIMD_INLINE vcomplex weighted_bins(const sliding_lobe *lobe, int i, int shift)
{
    return vc_mul(vc_splat(lobe->weights.re[i], lobe->weights.im[i]), vc_load(lobe->bins, shift + i));
}

static void slide_lobes(const sliding_lobe *lobes, int n_lobes, int lag, int n_shifts, float *sizes, split turns)
{
    for (int n = 0; n < n_shifts; n += LANES) {
        vcomplex ratio = vc_splat(1e-18f, 0); /* never 0/0 */
        for (const sliding_lobe *lobe = lobes; lobe < lobes + n_lobes; lobe++)
            for (int i = lag; i < lobe->count; i++)
                ratio = vc_add(ratio, vc_conj_mul(weighted_bins(lobe, i, n), weighted_bins(lobe, i - lag, n)));
        vc_store(turns, n, vc_scale(ratio, 1 / vsqrt(vc_power(ratio))));
        for (int i = n; lag > 1 && i < min_int(n + LANES, n_shifts); i++)
            split_set(turns, i, phasor(c_turns(split_get(turns, i)) / lag));
        const vcomplex turn = vc_load(turns, n);
        vfloat size = {0};
        for (const sliding_lobe *lobe = lobes; lobe < lobes + n_lobes; lobe++) {
            vcomplex sum = vc_zero();
            for (int i = lobe->count - 1; i >= 0; i--) sum = vc_mac(weighted_bins(lobe, i, n), sum, turn);
            size += vsqrt(vc_power(sum));
        }
        vstore(sizes + n, size);
    }
}
