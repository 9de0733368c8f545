/* Tones along the time axis of a grid of points. */

/* Rows that are read side by side: more would overrun the prefetchers, and the cache's ways. */
enum { TIMES_AT_ONCE = 16 };

SIMD_INLINE ptrdiff_t row_at(const point_grid *grid, int time, int channel)
{
    return ((ptrdiff_t)time * grid->n_channels + channel) * grid->stride;
}

SIMD_INLINE vfloat size_at(const point_grid *grid, int time, int i)
{
    return grid->mask ? grid->weights[time] * vload(grid->mask + (ptrdiff_t)time * grid->stride + i) : vsplat(grid->weights[time]);
}

/* Where a tone turns by under this over the band, a parabola in the ticks gives it to 1e-5, and a match that leaves the turn out
 * loses 0.05% at the most. */
#define SLIGHT_TURN_RAD 0.04

/* A tone at up to TIMES_AT_ONCE times. */
typedef struct {
    int is_slight;
    float times[TIMES_AT_ONCE];
    float terms[6][TIMES_AT_ONCE];    /* if so, re and im of each; see start_tones() */
    phase_ramp phases[TIMES_AT_ONCE]; /* if not */
} tone_run;

/* weights·exp(j2π·rate·times) at a vector of times from `first`. */
SIMD_INLINE vcomplex weighted_tone(const point_grid *grid, double rate, int first, vfloat *times)
{
    vint phases;
    for (int lane = 0; lane < LANES; lane++) {
        (*times)[lane] = (float)grid->times[first + lane];
        phases[lane] = (int32_t)(wrapped(grid->times[first + lane] * rate) * 0x1p31);
    }
    return vc_scale(vphasor((vuint)phases << 1), vload(grid->weights + first));
}

static void tone_rows(const point_grid *grid, const grid_tone *tone, int removes_static, const split *rows)
{
    vcomplex sums[2] = {vc_zero(), vc_zero()};
    const int count = padded(grid->n_times);
    for (int p = 0; p < count; p += LANES) {
        vfloat times;
        const vcomplex value = weighted_tone(grid, tone->doppler * tone->ratio, p, &times);
        const vcomplex both[2] = {value, vc_scale(vc_times_j(value), times * (float)(TWO_PI * tone->ratio))};
        UNROLLED for (int i = 0; i < 2; i++) {
            vc_store(rows[i], p, both[i]);
            sums[i] = vc_scale_add(sums[i], both[i], vload(grid->weights + p));
        }
    }
    if (!removes_static) return;
    cplx means[2];
    vc_sum_two(sums[0], sums[1], means);
    for (int p = 0; p < count; p += LANES)
        UNROLLED for (int i = 0; i < 2; i++)
            vc_store(rows[i], p, vc_scale_add(vc_load(rows[i], p), vc_of(means[i]), -vload(grid->weights + p)));
}

SIMD_INLINE int is_slight(const point_grid *grid, const grid_tone *tone, int first, int count)
{
    const double *times = grid->times + first;
    const double farthest = larger(-(double)grid->ticks[0], grid->ticks[grid->stride - 1]) * larger(-times[0], times[count - 1]);
    return !grid->mask && TWO_PI * fabs(tone->doppler * tone->squint) * farthest < SLIGHT_TURN_RAD;
}

/* A slight tone's terms are a parabola's about tick 0; or for a gather, the tone at its ratio, and that times the time. */
SIMD_INLINE void start_tones(const point_grid *grid, const grid_tone *tone, int first, int count, int is_for_gather, tone_run *run)
{
    const double walk = tone->doppler * tone->squint, *times = grid->times + first;
    run->is_slight = is_slight(grid, tone, first, count);
    for (int p = 0; p < count; p += LANES) {
        vfloat at;
        vcomplex term = weighted_tone(grid, tone->doppler * (is_for_gather ? tone->ratio : 1), first + p, &at);
        const vfloat slope = at * (float)(TWO_PI * walk);
        vstore(run->times + p, at);
        UNROLLED for (int power = 0; power < 3 - is_for_gather; power++) {
            vc_store((split){run->terms[2 * power], run->terms[2 * power + 1]}, p, term);
            term = is_for_gather ? vc_scale(term, at) : vc_scale(vc_times_j(term), slope * (1 / (float)(power + 1)));
        }
    }
    for (int p = 0; p < count && !run->is_slight; p++) run->phases[p] = make_ramp(tone->doppler * times[p], walk * times[p]);
}

SIMD_INLINE vcomplex slight_tone(const tone_run *run, int p, vfloat x)
{
    return (vcomplex){run->terms[0][p] + x * (run->terms[2][p] + x * run->terms[4][p]),
                      run->terms[1][p] + x * (run->terms[3][p] + x * run->terms[5][p])};
}

SIMD_INLINE vcomplex tone_at(const point_grid *grid, const tone_run *run, int first, int p, int i)
{
    return vc_scale(vphasor(ramp_at(run->phases[p], vload_int(grid->ticks + i))), size_at(grid, first + p, i));
}

/* A slight tone on a mirrored grid is its own conjugate at the opposite time, so two rows share its products. */
typedef enum { STEEP, SLIGHT, MIRRORED } tone_kind;

/* One vector of points, on one or two channels from `r`. */
SIMD_INLINE void subtract_column(const point_grid *grid, const tone_run *run, tone_kind kind, int first, int count, cplx gain,
                                 int r, int n_channels, int i, split spectrum)
{
    const vfloat x = vto_float(vload_int(grid->ticks + i));
    const ptrdiff_t step = row_at(grid, 1, 0);
    ptrdiff_t at = row_at(grid, first, r) + i, opposite = row_at(grid, grid->n_times - 1 - first, r) + i;
    vcomplex shapes[2];
    UNROLLED for (int c = 0; c < n_channels; c++) shapes[c] = vc_mul(vc_of(gain), vc_load(spectrum, row_at(grid, 0, r + c) + i));
    for (int p = 0; p < count; p++, at += step, opposite -= step) {
        const vcomplex tone = kind == STEEP ? tone_at(grid, run, first, p, i) : slight_tone(run, p, x);
        UNROLLED for (ptrdiff_t c = 0; c < n_channels; c++) {
            const split values = split_at(grid->values, c * grid->stride);
            if (kind != MIRRORED) {
                vc_store(values, at, vc_mac(vc_load(values, at), tone, shapes[c]));
                continue;
            }
            const vcomplex even = vc_held(vc_scale(shapes[c], tone.re)), odd = vc_times_j(shapes[c]);
            const vcomplex own = vc_add(vc_load(values, at), even), other = vc_add(vc_load(values, opposite), even);
            vc_store(values, at, vc_scale_add(own, odd, tone.im));
            vc_store(values, opposite, vc_scale_add(other, odd, -tone.im));
        }
    }
}

SIMD_INLINE void add_pairs_of_rows(const point_grid *grid, const tone_run *run, int first, int count, int r, int i, vcomplex *plain,
                                   vcomplex *timed)
{
    const ptrdiff_t step = row_at(grid, 1, 0);
    ptrdiff_t at = row_at(grid, first, r) + i, opposite = row_at(grid, grid->n_times - 1 - first, r) + i;
    vcomplex sums[4] = {vc_zero(), vc_zero(), vc_zero(), vc_zero()};
    for (int p = 0; p < count; p++, at += step, opposite -= step) {
        const vcomplex own = vc_held(vc_load(grid->values, at)), other = vc_held(vc_load(grid->values, opposite));
        UNROLLED for (int n = 0; n < 4; n++)
            sums[n] = vc_scale_add(sums[n], n % 3 ? vc_sub(own, other) : vc_add(own, other), vsplat(run->terms[n][p]));
    }
    *plain = vc_sub(sums[0], vc_times_j(sums[1]));
    *timed = vc_sub(sums[2], vc_times_j(sums[3]));
}

SIMD_INLINE void gather_column(const point_grid *grid, const tone_run *run, tone_kind kind, int first, int count, float squint,
                               int r, int n_channels, int i, split sum, split slope)
{
    const vfloat lever = (1 + squint * vto_float(vload_int(grid->ticks + i))) * (float)-TWO_PI;
    vcomplex plain[2] = {vc_zero(), vc_zero()}, timed[2] = {vc_zero(), vc_zero()};
    UNROLLED for (int c = 0; c < n_channels; c++)
        if (kind == MIRRORED) add_pairs_of_rows(grid, run, first, count, r + c, i, &plain[c], &timed[c]);
    for (ptrdiff_t p = 0, at = row_at(grid, first, r) + i; kind != MIRRORED && p < count; p++, at += row_at(grid, 1, 0)) {
        const vcomplex tone = kind == STEEP ? tone_at(grid, run, first, (int)p, i) : vc_splat(run->terms[0][p], run->terms[1][p]);
        UNROLLED for (int c = 0; c < n_channels; c++) {
            const vcomplex product = vc_held(vc_conj_mul(tone, vc_held(vc_load(grid->values, at + row_at(grid, 0, c)))));
            plain[c] = vc_add(plain[c], product);
            timed[c] = vc_scale_add(timed[c], product, vsplat(run->times[p]));
        }
    }
    UNROLLED for (int c = 0; c < n_channels; c++) {
        const ptrdiff_t to = row_at(grid, 0, r + c) + i;
        vc_store(sum, to, vc_add(first ? vc_load(sum, to) : vc_zero(), plain[c]));
        vc_store(slope, to, vc_scale_add(first ? vc_load(slope, to) : vc_zero(), vc_times_j(timed[c]), lever));
    }
}

/* Calls COLUMN(kind, n_channels) with constants, for every run of times, pair of channels and vector of points. */
#define EACH_COLUMN(is_for_gather, COLUMN)                                                      \
    const int is_paired = grid.is_mirrored && is_slight(&grid, tone, 0, grid.n_times);          \
    for (int first = 0, end = grid.n_times >> is_paired; first < end; first += TIMES_AT_ONCE) { \
        const int count = min_int(TIMES_AT_ONCE, end - first);                                  \
        tone_run run;                                                                           \
        start_tones(&grid, tone, first, count, is_for_gather, &run);                            \
        for (int r = 0; r < grid.n_channels; r += 2)                                            \
            for (int i = 0; i < grid.stride; i += LANES) {                                      \
                const int has_two = r + 1 < grid.n_channels;                                    \
                if (is_paired) has_two ? COLUMN(MIRRORED, 2) : COLUMN(MIRRORED, 1);             \
                else if (run.is_slight) has_two ? COLUMN(SLIGHT, 2) : COLUMN(SLIGHT, 1);        \
                else has_two ? COLUMN(STEEP, 2) : COLUMN(STEEP, 1);                             \
            }                                                                                   \
    }

static void subtract_tone(const point_grid *shared, const grid_tone *tone, cplx gain, split spectrum)
{
    const point_grid grid = *shared; /* a copy, which no store can change */
    const cplx less = c_scale(gain, -1);
#define SUBTRACT_COLUMN(kind, n) subtract_column(&grid, &run, kind, first, count, less, r, n, i, spectrum)
    EACH_COLUMN(0, SUBTRACT_COLUMN)
}

static void gather_tone(const point_grid *shared, const grid_tone *tone, split sum, split slope)
{
    const point_grid grid = *shared;
    const float squint = (float)tone->squint;
#define GATHER_COLUMN(kind, n) gather_column(&grid, &run, kind, first, count, squint, r, n, i, sum, slope)
    EACH_COLUMN(1, GATHER_COLUMN)
}

static double filter_static(const point_grid *shared, int removes_static)
{
    enum { RUN = 16 }; /* vectors of a row at a time */
    const point_grid grid = *shared;
    const ptrdiff_t n_points = row_at(&grid, grid.n_times, 0);
    double energy = 0;
    for (ptrdiff_t first = 0; !removes_static && first < n_points; first += RUN * MAX_LANES * 4) {
        vcomplex sums[2] = {vc_zero(), vc_zero()};
        for (ptrdiff_t i = first; i < first + RUN * MAX_LANES * 4 && i < n_points; i += LANES) {
            const vcomplex x = vc_load(grid.values, i), next = {sums[0].re + x.re * x.re, sums[0].im + x.im * x.im};
            sums[0] = sums[1]; /* so that no sum waits for the last */
            sums[1] = next;
        }
        energy += vsum(sums[0].re + sums[0].im + sums[1].re + sums[1].im);
    }
    for (int r = 0; removes_static && r < grid.n_channels; r++)
        for (int first = 0; first < grid.stride; first += RUN * LANES) {
            const int count = min_int(RUN, (grid.stride - first) / LANES);
            vcomplex means[RUN];
            vfloat norms[RUN];
            for (int v = 0; v < count; v++) {
                means[v] = vc_zero();
                norms[v] = vsplat(1e-30f);
            }
            for (int time = 0; time < grid.n_times; time++)
                for (int v = 0, i = first; v < count; v++, i += LANES) {
                    const vfloat size = size_at(&grid, time, i);
                    means[v] = vc_scale_add(means[v], vc_load(grid.values, row_at(&grid, time, r) + i), size);
                    norms[v] += size * size;
                }
            for (int v = 0; v < count; v++) means[v] = vc_scale(means[v], -1 / norms[v]);
            vfloat total = {0};
            for (int time = 0; time < grid.n_times; time++) {
                vfloat part = {0};
                for (int v = 0, i = first; v < count; v++, i += LANES) {
                    const ptrdiff_t at = row_at(&grid, time, r) + i;
                    const vcomplex left = vc_scale_add(vc_load(grid.values, at), means[v], size_at(&grid, time, i));
                    vc_store(grid.values, at, left);
                    part += vc_power(left);
                }
                total += part;
            }
            energy += vsum(total);
        }
    return energy;
}
