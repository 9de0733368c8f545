/* The map of Doppler shift, direction and delay. A vector's lanes are Doppler shifts. */

static void doppler_cells(const point_grid *shared, const phase_ramp *phases, unsigned lanes, int first, int count, int add,
                          float *cells)
{
    const point_grid grid = *shared;
    for (int lane = 0; lane < MAX_LANES; lane += LANES) {
        const vint shift = vlane_index() + lane, counts = ((lanes >> (vuint)shift) & 1) != 0;
        vcomplex tones[64];
        for (int p = 0; p < grid.n_times; p++)
            tones[p] = vc_scale(vphasor(ramp_at(phases[p], shift)), vkeep(counts, vsplat(grid.weights[p])));
        for (int r = 0; r < grid.n_channels; r++)
            for (int i = first; i < first + count; i += 4) {
                const ptrdiff_t step = (ptrdiff_t)grid.n_channels * CELL_FLOATS;
                float *const cell = cells + i * step + r * CELL_FLOATS + lane;
                const split out = {cell, cell + MAX_LANES};
                vcomplex sums[4];
                UNROLLED for (int n = 0; n < 4; n++) sums[n] = add ? vc_load(out, n * step) : vc_zero();
                for (int p = 0; p < grid.n_times; p++) {
                    const split row = split_at(grid.values, row_at(&grid, p, r) + i);
                    const vcomplex tone = vc_held(tones[p]);
                    UNROLLED for (int n = 0; n < 4; n++) sums[n] = vc_conj_mac(sums[n], tone, vc_splat(row.re[n], row.im[n]));
                }
                UNROLLED for (int n = 0; n < 4; n++) vc_store(out, n * step, sums[n]);
            }
    }
}

/* Places come in order, and past the transform's end they wrap onto the first. */
SIMD_INLINE void put_place(const column_plan *plan, int place, vcomplex x)
{
    const int wrapped_place = place & (plan->length - 1);
    block_store(plan->tiles, wrapped_place, place < plan->length ? x : vc_add(block_load(plan->tiles, wrapped_place), x));
}

SIMD_INLINE vcomplex weighted_cell(const beam_filter *beam, const float *cells, int i)
{
    const int stride = padded(beam->count);
    const float *cell = cells + (ptrdiff_t)i * beam->n_channels * CELL_FLOATS;
    vcomplex x = vc_zero();
    for (int r = 0; r < beam->n_channels; r++, cell += CELL_FLOATS)
        x = vc_conj_mac(x, vc_splat(beam->weights.re[r * stride + i], beam->weights.im[r * stride + i]),
                        (vcomplex){vload(cell), vload(cell + MAX_LANES)});
    return x;
}

/* The power of the points' sum; or `by_size`, what no delay can add them up to more than. */
SIMD_INLINE vfloat add_points(const beam_filter *beam, const float *cells, int by_size, vfloat *energy)
{
    vfloat total = {0};
    vcomplex sum = vc_zero();
    for (int i = 0; i < beam->count; i++) {
        const vcomplex x = weighted_cell(beam, cells, i);
        total += vc_power(x);
        sum = vc_add(sum, by_size ? (vcomplex){vsqrt(vc_power(x)), {0}} : x);
    }
    *energy = total;
    return vc_power(sum) * beam->scales[beam->reach];
}

/* The transform's last pass, of which only the greatest power is kept. */
SIMD_INLINE vfloat best_delay(const beam_filter *beam, const column_plan *plan, int span, vfloat *delay)
{
    vfloat best[2] = {{0}, {0}}, at[2] = {{0}, {0}}; /* two, so that no comparison waits for the last */
    for (int first = 0; first < plan->length; first += span) {
        vcomplex x[8];
        UNROLLED for (int r = 0; r < span; r++) x[r] = block_load(plan->tiles, first + r);
        if (span == 8) butterfly_of_8(x);
        else butterfly(x, 4);
        UNROLLED for (int r = 0; r < span; r++) {
            const int n = (2 * r < span ? 0 : plan->length) - plan->reversed[first] - r * (plan->length / span);
            if (n > beam->reach || n < -beam->reach) continue;
            const vfloat next = vc_power(x[r]) * beam->scales[n + beam->reach];
            at[r % 2] = vselect(next > best[r % 2], vsplat((float)n), at[r % 2]);
            best[r % 2] = vmax(next, best[r % 2]);
        }
    }
    *delay = vselect(best[1] > best[0], at[1], at[0]);
    return vmax(best[0], best[1]);
}

enum { SPREAD_RUN = 128 };

/* Each point's nearest place, and its shares of that and its two neighbours. */
SIMD_INLINE void spread_points(const beam_filter *beam, int first, int count, int32_t *places, float shares[3][SPREAD_RUN])
{
    for (int i = 0; i < count; i += LANES) {
        const vfloat exact = vto_float(vload_int(beam->ticks + first + i) - beam->ticks[0]) * beam->places_per_tick;
        const vint place = vtruncate(exact + 0.5f);
        const vfloat off = exact - vto_float(place), half = vsplat(beam->spreads ? 0.5f : 0);
        const vfloat below = half * (0.5f - off) * (0.5f - off), above = half * (0.5f + off) * (0.5f + off);
        memcpy(places + i, &place, sizeof place);
        vstore(shares[0] + i, below);
        vstore(shares[1] + i, 1 - below - above);
        vstore(shares[2] + i, above);
    }
}

SIMD_INLINE vfloat scan_lanes(const beam_filter *beam, const column_plan *plan, const float *cells, vfloat *delay, vfloat *energy)
{
    vfloat total = {0};
    vcomplex near[3] = {vc_zero(), vc_zero(), vc_zero()}; /* from `place` on; that all are one later changes no power */
    int place = 0;
    for (int first = 0; first < beam->count; first += SPREAD_RUN) {
        const int count = min_int(SPREAD_RUN, beam->count - first);
        int32_t places[SPREAD_RUN];
        float shares[3][SPREAD_RUN];
        spread_points(beam, first, count, places, shares);
        for (int i = 0; i < count; i++) {
            const vcomplex x = weighted_cell(beam, cells, first + i);
            total += vc_power(x);
            for (; place < places[i]; place++) {
                put_place(plan, place, near[0]);
                near[0] = near[1];
                near[1] = near[2];
                near[2] = vc_zero();
            }
            UNROLLED for (int n = 0; n < 3; n++) near[n] = vc_scale_add(near[n], x, vsplat(shares[n][i]));
        }
    }
    UNROLLED for (int n = 0; n < 3; n++) put_place(plan, place + n, near[n]);
    for (place += 3; place < plan->length; place++) block_store(plan->tiles, place, vc_zero());
    *energy = total;
    return column_passes(plan, plan->tiles, 8) == 8 ? best_delay(beam, plan, 8, delay) : best_delay(beam, plan, 4, delay);
}

SIMD_INLINE float scan_channels(beam_filter beam, int n_channels, column_plan own_plan, const float *cells,
                                const float *lane_scales, float floor, float *power, float *delay, float *energy)
{
    const column_plan *plan = &own_plan; /* copies, which no store can change */
    beam.n_channels = n_channels;
    for (int is_exact = !(floor > 0);; is_exact = 1) {
        vfloat most = {0};
        for (int lane = 0; lane < MAX_LANES; lane += LANES) {
            vfloat total, at = {0};
            const vfloat scale = vload(lane_scales + lane);
            const vfloat best = scale * (!is_exact    ? add_points(&beam, cells + lane, 1, &total)
                                         : beam.reach ? scan_lanes(&beam, plan, cells + lane, &at, &total)
                                                      : add_points(&beam, cells + lane, 0, &total));
            most = vmax(most, best);
            vstore(power + lane, best);
            vstore(delay + lane, at);
            vstore(energy + lane, total * scale);
        }
        const float greatest = vlargest(most);
        if (is_exact || greatest <= floor) return greatest;
    }
}

static float scan_beam(const beam_filter *beam, const column_plan *plan, const float *cells, const float *lane_scales, float floor,
                       float *power, float *delay, float *energy)
{
    return beam->n_channels == 2 ? scan_channels(*beam, 2, *plan, cells, lane_scales, floor, power, delay, energy)
                                 : scan_channels(*beam, beam->n_channels, *plan, cells, lane_scales, floor, power, delay, energy);
}

static void scan_delays(split in, const int32_t *ticks, int count, phase_ramp first, phase_ramp step, int n_out, cplx *out)
{
    vcomplex sums[MOST_SCAN_DELAYS];
    for (int n = 0; n < n_out; n++) sums[n] = vc_zero();
    for (int i = 0; i < count; i += LANES) {
        const vint at = vload_int(ticks + i);
        const vcomplex once = vphasor(ramp_at(step, at)), twice = vc_mul(once, once);
        vcomplex even = vc_mul(vc_load(in, i), vphasor(ramp_at(first, at))), odd = vc_mul(even, once);
        for (int n = 0; n < n_out; n += 2, even = vc_mul(even, twice), odd = vc_mul(odd, twice)) {
            sums[n] = vc_add(sums[n], even);
            if (n + 1 < n_out) sums[n + 1] = vc_add(sums[n + 1], odd);
        }
    }
    for (int n = 0; n + 1 < n_out; n += 2) vc_sum_two(sums[n], sums[n + 1], out + n);
    if (n_out % 2) out[n_out - 1] = vc_sum(sums[n_out - 1]);
}
