/* The loops of ML's short path. */

static grid_cell lobe_grid(const lobe_piece *pieces, int n_pieces, const float *const *weights, int by_delay, split turns,
                           int n_delays)
{
    vfloat best = {0};
    for (int n = 0; n < n_delays; n += LANES) {
        vfloat matches[GRID_POSITIONS] = {{0}};
        for (const lobe_piece *piece = pieces; piece < pieces + n_pieces; piece++) {
            vcomplex sums[GRID_POSITIONS];
            UNROLLED for (int p = 0; p < GRID_POSITIONS; p++) sums[p] = vc_zero();
            for (ptrdiff_t i = 0, at = n; i < piece->count; i++, at += n_delays) {
                const vcomplex term = vc_mul(vc_splat(piece->bins.re[i], piece->bins.im[i]), vc_held(vc_load(turns, at)));
                UNROLLED for (int p = 0; p < GRID_POSITIONS; p++)
                    sums[p] = vc_scale_add(sums[p], term, vsplat(piece->factors[p][i]));
            }
            UNROLLED for (int p = 0; p < GRID_POSITIONS; p++) {
                const vfloat own = vc_power(sums[p]);
                matches[p] = piece == pieces ? own : matches[p] + own + 2 * vsqrt(matches[p] * own);
            }
        }
        /* A cell's number takes the place of its energy's last bits, so that one maximum finds both. */
        const vint cell = (vlane_index() + n) * GRID_POSITIONS;
        UNROLLED for (int p = 0; p < GRID_POSITIONS; p++) {
            const vfloat weight = by_delay ? vload(weights[p] + n) : vsplat(*weights[p]);
            best = vmax(best, (vfloat)(((vint)(matches[p] * weight + 1e-30f) & -LOBE_CELLS) | (cell + p)));
        }
    }
    const float top = vlargest(best);
    const int at = ((vint)vsplat(top))[0] & (LOBE_CELLS - 1);
    return (grid_cell){top, at % GRID_POSITIONS, at / GRID_POSITIONS};
}

static float array_factors(phase_ramp beam, int n_tx, const float *lit, int count, float *out)
{
    vfloat energy = {0};
    for (int i = 0; i < count; i += LANES) {
        const vfloat d = array_factor(ramp_at(beam, vlane_index() + i), n_tx).d;
        vstore(out + i, d);
        energy += vkeep(lanes_before(i, count), d * d * vload(lit + i));
    }
    return vsum(energy);
}

/* exp(j·times·ramp(i)), a vector at a time. Turning a phasor costs a fifth of making one. */
typedef struct {
    vcomplex now, turn;
} vspinner;

SIMD_INLINE vspinner spinner_at(phase_ramp ramp, int first, uint32_t times)
{
    const vuint start = ramp_at(ramp, vlane_index() + first);
    const double step = ((double)(int32_t)ramp.step + ramp.step_fraction) * 0x1p-32;
    return (vspinner){vphasor(start * times), vc_of(phasor(step * LANES * times))};
}

static float despread_band(const echo_shape *shape, int first, split bins, split pilots, const float *power, int count,
                           split out)
{
    enum { RUN = 1024 }; /* items between fresh phasors, so that rounding cannot build up */
    const float n_tx = (float)shape->n_tx, curvature = (1 - 1 / (n_tx * n_tx)) / 6;
    vfloat energy = {0};
    int i = 0;
    while (i < count) {
        vspinner slow = spinner_at(shape->beam, first + i, 1), delay = spinner_at(shape->delay, first + i, 1);
        vspinner fast = spinner_at(shape->beam, first + i, (uint32_t)shape->n_tx);
        for (const int end = min_int(i + RUN, count); i < end; i += LANES) {
            /* Near a peak the quotient loses its digits, and the series' first terms are better. */
            const vfloat x = slow.now.im * n_tx, level = power ? vload(power + i) + 1e-20f : vsplat(1);
            const vint near = vabs(x) < 0.2f;
            const vuint sign = ((vuint)fast.now.re ^ (vuint)slow.now.re) & 0x80000000u;
            const vfloat above = vselect(near, (vfloat)((vuint)(1 - curvature * x * x) ^ sign), fast.now.im);
            const vfloat weight = above / (vselect(near, vsplat(1), x) * level);
            const vcomplex p = vc_scale(vc_mul(vc_load(pilots, i), delay.now), weight);
            const vcomplex product = vc_conj_mul(p, vc_load(bins, i));
            const vint kept = lanes_before(i, count);
            vc_store(out, i, (vcomplex){vkeep(kept, product.re), vkeep(kept, product.im)});
            energy += vkeep(kept, (p.re * level) * p.re + (p.im * level) * p.im);
            slow.now = vc_mul(slow.now, slow.turn);
            fast.now = vc_mul(fast.now, fast.turn);
            delay.now = vc_mul(delay.now, delay.turn);
        }
    }
    for (; i % PROFILE_BLOCK; i += LANES) vc_store(out, i, vc_zero());
    return vsum(energy);
}

static void add_pairs(split x, int count, split out)
{
    int i = 0;
    for (; 2 * i < count; i += LANES) {
        const vcomplex re = vc_load_interleaved(x.re + 2 * i), im = vc_load_interleaved(x.im + 2 * i);
        vc_store(out, i, (vcomplex){re.re + re.im, im.re + im.im});
    }
    for (; i % PROFILE_BLOCK; i += LANES) vc_store(out, i, vc_zero());
}

/* Two rows against themselves. */
SIMD_INLINE void correlate_pair(const split *rows, int count, cplx *out)
{
    const split first = rows[0], second = rows[1];
    vcomplex sums[4] = {vc_zero(), vc_zero(), vc_zero(), vc_zero()};
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        const vcomplex x0 = vc_held(vc_load(first, i)), x1 = vc_held(vc_load(second, i));
        sums[0] = (vcomplex){sums[0].re + x0.re * x0.re, sums[0].im + x0.im * x0.im};
        sums[3] = (vcomplex){sums[3].re + x1.re * x1.re, sums[3].im + x1.im * x1.im};
        sums[1] = (vcomplex){sums[1].re + x1.re * x0.re, sums[1].im + x1.re * x0.im};
        sums[2] = (vcomplex){sums[2].re + x1.im * x0.im, sums[2].im - x1.im * x0.re};
    }
    out[0] = (cplx){vsum(sums[0].re + sums[0].im), 0};
    out[1] = vc_sum(vc_add(sums[1], sums[2]));
    out[4] = c_conj(out[1]);
    out[5] = (cplx){vsum(sums[3].re + sums[3].im), 0};
}

/* Two rows against two others, which fills the registers. Three real products make a complex one: the middle one is
 * (a.re − a.im)·(b.re + b.im). */
SIMD_INLINE void correlate_distinct(const split *a, const split *b, int count, cplx *out)
{
    const split rows[4] = {a[0], a[1], b[0], b[1]};
    vfloat sums[3][4] = {{{0}}};
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vfloat v[4];
        UNROLLED for (int part = 0; part < 3; part++) {
            UNROLLED for (int r = 0; r < 4; r++)
                v[r] = vheld(part == 0   ? vload(rows[r].re + i)
                             : part == 2 ? vload(rows[r].im + i)
                             : r < 2     ? v[r] - vload(rows[r].im + i)
                                         : v[r] + vload(rows[r].im + i));
            UNROLLED for (int n = 0; n < 4; n++) sums[part][n] = vheld(sums[part][n] + v[n % 2] * v[2 + n / 2]);
        }
    }
    UNROLLED for (int n = 0; n < 4; n++)
        out[n % 2 + 4 * (n / 2)] = vc_sum((vcomplex){sums[0][n] + sums[2][n], sums[1][n] - sums[0][n] + sums[2][n]});
}

static void correlate_fours(const split *a, const split *b, int count, cplx *out)
{
    if (a != b) {
        /* Each square shares two rows with the one before, which are still in the cache. */
        static const int ORDER[4][2] = {{0, 0}, {2, 0}, {2, 2}, {0, 2}};
        for (int n = 0; n < 4; n++)
            correlate_distinct(a + ORDER[n][0], b + ORDER[n][1], count, out + ORDER[n][0] + 4 * ORDER[n][1]);
        return;
    }
    correlate_pair(a, count, out);
    correlate_pair(a + 2, count, out + 10);
    correlate_distinct(a + 2, a, count, out + 2);
    for (int i = 0; i < 2; i++)
        for (int j = 2; j < 4; j++) out[4 * j + i] = c_conj(out[4 * i + j]);
}

/* Gauss-Jordan elimination, which a positive definite matrix needs no pivoting for. A whole row fits a vector or two, so
 * this is several times as fast as base/ldl.h, which serves wherever floats are not enough. */
static float invert(float *matrix, int n)
{
    const ptrdiff_t stride = padded(n);
    float least = INFINITY;
    for (int p = 0; p < n; p++) {
        float *const own = matrix + p * stride;
        if (!(own[p] > 1e-30f)) return 0;
        least = own[p] < least ? own[p] : least;
        const float inverse = 1 / own[p];
        /* The pivot's own vector goes last, since every other one reads the multipliers in it. */
        for (int done = LANES, last = p - p % LANES; done <= stride; done += LANES) {
            const int at = last + done < stride ? last + done : last + done - (int)stride;
            const vint elsewhere = vlane_index() + at != p;
            const vfloat scaled = vselect(elsewhere, vload(own + at), vsplat(1)) * inverse;
            for (float *row = matrix; row < matrix + n * stride; row += stride)
                vstore(row + at, vkeep(elsewhere, vload(row + at)) - row[p] * scaled);
            vstore(own + at, scaled);
        }
    }
    return least;
}
