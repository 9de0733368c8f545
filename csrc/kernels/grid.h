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
    float terms[6][TIMES_AT_ONCE];    /* if so, re and im of each power's coefficient */
    phase_ramp phases[TIMES_AT_ONCE]; /* if not */
} tone_run;

/* weights·exp(j2π·rate·times) at a vector of times from `first`. */
SIMD_INLINE vcomplex weighted_tone(const point_grid *grid, double rate, int first, vfloat *times)
{
    typedef double vwide __attribute__((vector_size(8 * LANES)));
    vwide exact;
    memcpy(&exact, grid->times + first, sizeof exact);
    *times = __builtin_convertvector(exact, vfloat);
    const vwide turns = exact * rate, part = turns - ((turns + 0x1.8p52) - 0x1.8p52);
    return vc_scale(vphasor((vuint)__builtin_convertvector(part * 0x1p31, vint) << 1), vload(grid->weights + first));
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

/* A slight tone gets `n_powers` terms: three about tick 0, or one at its ratio. */
SIMD_INLINE void start_tones(const point_grid *grid, const grid_tone *tone, int first, int count, cplx gain, int n_powers,
                             tone_run *run)
{
    const double walk = tone->doppler * tone->squint, *times = grid->times + first;
    const double farthest = larger(-(double)grid->ticks[0], grid->ticks[grid->stride - 1]) * larger(-times[0], times[count - 1]);
    run->is_slight = !grid->mask && TWO_PI * fabs(walk) * farthest < SLIGHT_TURN_RAD;
    for (int p = 0; p < TIMES_AT_ONCE; p += LANES) {
        vfloat at;
        vcomplex term = vc_mul(vc_of(gain), weighted_tone(grid, tone->doppler * (n_powers > 1 ? 1 : tone->ratio), first + p, &at));
        const vfloat slope = at * (float)(TWO_PI * walk);
        vstore(run->times + p, at);
        UNROLLED for (int power = 0; power < n_powers; power++, term = vc_scale(vc_times_j(term), slope * (1 / (float)power)))
            vc_store((split){run->terms[2 * power], run->terms[2 * power + 1]}, p, term);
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

/* One vector of points, on one or two channels from `r`. */
SIMD_INLINE void subtract_column(const point_grid *grid, const tone_run *run, int is_slight, int first, int count, cplx gain, int r,
                                 int n_channels, int i, split spectrum)
{
    const vfloat x = vto_float(vload_int(grid->ticks + i));
    vcomplex shapes[2];
    UNROLLED for (int c = 0; c < n_channels; c++) shapes[c] = vc_load(spectrum, row_at(grid, 0, r + c) + i);
    for (int p = 0; p < count; p++) {
        const vcomplex tone = is_slight ? slight_tone(run, p, x) : vc_mul(vc_of(gain), tone_at(grid, run, first, p, i));
        UNROLLED for (int c = 0; c < n_channels; c++) {
            const ptrdiff_t at = row_at(grid, first + p, r + c) + i;
            vc_store(grid->values, at, vc_mac(vc_load(grid->values, at), tone, shapes[c]));
        }
    }
}

SIMD_INLINE void gather_column(const point_grid *grid, const tone_run *run, int is_slight, int first, int count, float squint,
                               int r, int n_channels, int i, split sum, split slope)
{
    const vfloat lever = (1 + squint * vto_float(vload_int(grid->ticks + i))) * (float)-TWO_PI;
    vcomplex plain[2] = {vc_zero(), vc_zero()}, timed[2] = {vc_zero(), vc_zero()};
    for (int p = 0; p < count; p++) {
        const vcomplex tone = is_slight ? vc_splat(run->terms[0][p], run->terms[1][p]) : tone_at(grid, run, first, p, i);
        UNROLLED for (int c = 0; c < n_channels; c++) {
            const vcomplex product = vc_held(vc_conj_mul(tone, vc_held(vc_load(grid->values, row_at(grid, first + p, r + c) + i))));
            plain[c] = vc_add(plain[c], product);
            timed[c] = vc_scale_add(timed[c], product, vsplat(run->times[p]));
        }
    }
    UNROLLED for (int c = 0; c < n_channels; c++) {
        const ptrdiff_t at = row_at(grid, 0, r + c) + i;
        vc_store(sum, at, vc_add(first ? vc_load(sum, at) : vc_zero(), plain[c]));
        vc_store(slope, at, vc_scale_add(first ? vc_load(slope, at) : vc_zero(), vc_times_j(timed[c]), lever));
    }
}

/* Calls COLUMN(is_slight, n_channels) with constants, for every run of times, pair of channels and vector of points. */
#define EACH_COLUMN(gain, n_powers, COLUMN)                                 \
    for (int first = 0; first < grid.n_times; first += TIMES_AT_ONCE) {     \
        const int count = min_int(TIMES_AT_ONCE, grid.n_times - first);     \
        tone_run run;                                                       \
        start_tones(&grid, tone, first, count, gain, n_powers, &run);       \
        for (int r = 0; r < grid.n_channels; r += 2)                        \
            for (int i = 0; i < grid.stride; i += LANES) {                  \
                if (run.is_slight && r + 1 < grid.n_channels) COLUMN(1, 2); \
                else if (run.is_slight) COLUMN(1, 1);                       \
                else if (r + 1 < grid.n_channels) COLUMN(0, 2);             \
                else COLUMN(0, 1);                                          \
            }                                                               \
    }

static void subtract_tone(const point_grid *shared, const grid_tone *tone, cplx gain, split spectrum)
{
    const point_grid grid = *shared; /* a copy, which no store can change */
    const cplx less = c_scale(gain, -1);
#define SUBTRACT_COLUMN(is_slight, n) subtract_column(&grid, &run, is_slight, first, count, less, r, n, i, spectrum)
    EACH_COLUMN(less, 3, SUBTRACT_COLUMN)
}

static void gather_tone(const point_grid *shared, const grid_tone *tone, split sum, split slope)
{
    const point_grid grid = *shared;
    const cplx one = {1, 0};
    const float squint = (float)tone->squint;
#define GATHER_COLUMN(is_slight, n) gather_column(&grid, &run, is_slight, first, count, squint, r, n, i, sum, slope)
    EACH_COLUMN(one, 1, GATHER_COLUMN)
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
