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

SIMD_INLINE vcomplex tone_at(const point_grid *grid, const phase_ramp *phases, int time, int i)
{
    return vc_scale(vphasor(ramp_at(phases[time], vload_int(grid->ticks + i))), size_at(grid, time, i));
}

static void subtract_tone(const point_grid *shared, const phase_ramp *phases, cplx gain, split spectrum)
{
    const point_grid grid = *shared; /* a copy, which no store can change */
    const vcomplex less = vc_of(c_scale(gain, -1));
    for (int time = 0; time < grid.n_times; time++)
        for (int i = 0; i < grid.stride; i += LANES) {
            const vcomplex tone = vc_mul(less, tone_at(&grid, phases, time, i));
            for (int r = 0; r < grid.n_channels; r++) {
                const ptrdiff_t at = row_at(&grid, time, r) + i;
                vc_store(grid.values, at, vc_mac(vc_load(grid.values, at), tone, vc_load(spectrum, row_at(&grid, 0, r) + i)));
            }
        }
}

static void gather_tone(const point_grid *shared, const phase_ramp *phases, split sum, split moment)
{
    const point_grid grid = *shared;
    for (int first = 0; first < grid.n_times; first += TIMES_AT_ONCE) {
        const int count = min_int(TIMES_AT_ONCE, grid.n_times - first);
        for (int i = 0; i < grid.stride; i += LANES) {
            vcomplex tones[TIMES_AT_ONCE];
            for (int p = 0; p < count; p++) tones[p] = tone_at(&grid, phases, first + p, i);
            for (int r = 0; r < grid.n_channels; r++) {
                const ptrdiff_t at = row_at(&grid, 0, r) + i;
                vcomplex plain = first ? vc_load(sum, at) : vc_zero(), timed = first ? vc_load(moment, at) : vc_zero();
                for (int p = 0; p < count; p++) {
                    const vcomplex x = vc_conj_mul(tones[p], vc_load(grid.values, row_at(&grid, first + p, r) + i));
                    plain = vc_add(plain, x);
                    timed = vc_scale_add(timed, x, vsplat(grid.times[first + p]));
                }
                vc_store(sum, at, plain);
                vc_store(moment, at, timed);
            }
        }
    }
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
