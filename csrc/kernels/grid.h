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

/* Tones at up to TIMES_AT_ONCE times. Where each turns by under this over the band, a parabola in the ticks gives it to 1e-5. */
#define SLIGHT_TURN_RAD 0.04f

typedef struct {
    int is_slight;
    float terms[6][TIMES_AT_ONCE]; /* re and im of each power's coefficient */
} tone_run;

SIMD_INLINE void start_tones(const point_grid *grid, const phase_ramp *phases, int first, int count, cplx gain, tone_run *run)
{
    const float farthest = fmaxf(fabsf((float)grid->ticks[0]), fabsf((float)grid->ticks[grid->stride - 1]));
    int32_t starts[TIMES_AT_ONCE] = {0};
    float slopes[TIMES_AT_ONCE] = {0}, sizes[TIMES_AT_ONCE] = {0};
    run->is_slight = !grid->mask;
    for (int p = 0; p < count; p++) {
        starts[p] = (int32_t)phases[first + p].start;
        slopes[p] = ((float)(int32_t)phases[first + p].step + phases[first + p].step_fraction) * (float)(TWO_PI * 0x1p-32);
        sizes[p] = grid->weights[first + p];
        run->is_slight &= fabsf(slopes[p]) * farthest < SLIGHT_TURN_RAD;
    }
    for (int p = 0; p < TIMES_AT_ONCE; p += LANES) {
        const vfloat slope = vload(slopes + p);
        vcomplex term = vc_mul(vc_scale(vc_of(gain), vload(sizes + p)), vphasor((vuint)vload_int(starts + p)));
        UNROLLED for (int power = 0; power < 3; power++, term = vc_scale(vc_times_j(term), slope / (float)power))
            vc_store((split){run->terms[2 * power], run->terms[2 * power + 1]}, p, term);
    }
}

SIMD_INLINE vcomplex slight_tone(const tone_run *run, int p, vfloat x)
{
    return (vcomplex){run->terms[0][p] + x * (run->terms[2][p] + x * run->terms[4][p]),
                      run->terms[1][p] + x * (run->terms[3][p] + x * run->terms[5][p])};
}

SIMD_INLINE vcomplex tone_at(const point_grid *grid, const phase_ramp *phases, int time, int i)
{
    return vc_scale(vphasor(ramp_at(phases[time], vload_int(grid->ticks + i))), size_at(grid, time, i));
}

/* One vector of points, on one or two channels from `r`. */
SIMD_INLINE void subtract_column(const point_grid *grid, const phase_ramp *phases, const tone_run *run, int is_slight, int first,
                                 int count, cplx gain, int r, int n_channels, int i, split spectrum)
{
    const vfloat x = vto_float(vload_int(grid->ticks + i));
    vcomplex shapes[2];
    UNROLLED for (int c = 0; c < n_channels; c++) shapes[c] = vc_load(spectrum, row_at(grid, 0, r + c) + i);
    for (int p = 0; p < count; p++) {
        const vcomplex tone = is_slight ? slight_tone(run, p, x) : vc_mul(vc_of(gain), tone_at(grid, phases, first + p, i));
        UNROLLED for (int c = 0; c < n_channels; c++) {
            const ptrdiff_t at = row_at(grid, first + p, r + c) + i;
            vc_store(grid->values, at, vc_mac(vc_load(grid->values, at), tone, shapes[c]));
        }
    }
}

SIMD_INLINE void gather_column(const point_grid *grid, const phase_ramp *phases, const tone_run *run, int is_slight, int first,
                               int count, int r, int n_channels, int i, split sum, split moment)
{
    const vfloat x = vto_float(vload_int(grid->ticks + i));
    vcomplex plain[2], timed[2];
    UNROLLED for (int c = 0; c < n_channels; c++) {
        plain[c] = first ? vc_load(sum, row_at(grid, 0, r + c) + i) : vc_zero();
        timed[c] = first ? vc_load(moment, row_at(grid, 0, r + c) + i) : vc_zero();
    }
    for (int p = 0; p < count; p++) {
        const vcomplex tone = is_slight ? slight_tone(run, p, x) : tone_at(grid, phases, first + p, i);
        UNROLLED for (int c = 0; c < n_channels; c++) {
            const vcomplex product = vc_conj_mul(tone, vc_held(vc_load(grid->values, row_at(grid, first + p, r + c) + i)));
            plain[c] = vc_add(plain[c], product);
            timed[c] = vc_scale_add(timed[c], product, vsplat(grid->times[first + p]));
        }
    }
    UNROLLED for (int c = 0; c < n_channels; c++) {
        vc_store(sum, row_at(grid, 0, r + c) + i, plain[c]);
        vc_store(moment, row_at(grid, 0, r + c) + i, timed[c]);
    }
}

/* Calls COLUMN(is_slight, n_channels) with constants, for every run of times, pair of channels and vector of points. */
#define EACH_COLUMN(gain, COLUMN)                                         \
    for (int first = 0; first < grid.n_times; first += TIMES_AT_ONCE) {   \
        const int count = min_int(TIMES_AT_ONCE, grid.n_times - first);   \
        tone_run run;                                                     \
        start_tones(&grid, phases, first, count, gain, &run);             \
        for (int r = 0; r < grid.n_channels; r += 2)                      \
            for (int i = 0; i < grid.stride; i += LANES) {                \
                if (run.is_slight && r + 1 < grid.n_channels) COLUMN(1, 2); \
                else if (run.is_slight) COLUMN(1, 1);                     \
                else if (r + 1 < grid.n_channels) COLUMN(0, 2);           \
                else COLUMN(0, 1);                                        \
            }                                                             \
    }

static void subtract_tone(const point_grid *shared, const phase_ramp *phases, cplx gain, split spectrum)
{
    const point_grid grid = *shared; /* a copy, which no store can change */
    const cplx less = c_scale(gain, -1);
#define SUBTRACT_COLUMN(is_slight, n) subtract_column(&grid, phases, &run, is_slight, first, count, less, r, n, i, spectrum)
    EACH_COLUMN(less, SUBTRACT_COLUMN)
}

static void gather_tone(const point_grid *shared, const phase_ramp *phases, split sum, split moment)
{
    const point_grid grid = *shared;
    const cplx one = {1, 0};
#define GATHER_COLUMN(is_slight, n) gather_column(&grid, phases, &run, is_slight, first, count, r, n, i, sum, moment)
    EACH_COLUMN(one, GATHER_COLUMN)
}

static double filter_static(const point_grid *shared, int removes_static)
{
    enum { RUN = 16 }; /* vectors of a row at a time */
    const point_grid grid = *shared;
    double energy = 0;
    for (int r = 0; r < grid.n_channels; r++)
        for (int first = 0; first < grid.stride; first += RUN * LANES) {
            const int count = min_int(RUN, (grid.stride - first) / LANES);
            vcomplex means[RUN];
            vfloat norms[RUN];
            for (int v = 0; v < count; v++) {
                means[v] = vc_zero();
                norms[v] = vsplat(1e-30f);
            }
            for (int time = 0; removes_static && time < grid.n_times; time++)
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
