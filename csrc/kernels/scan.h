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

SIMD_INLINE void add_to_block(float *tile, int place, vcomplex x, float share)
{
    block_store(tile, place, vc_scale_add(block_load(tile, place), x, vsplat(share)));
}

static void scan_beam(const beam_filter *shared, const column_plan *plan, const float *cells, float *power, float *delay,
                      float *energy)
{
    const beam_filter beam = *shared;
    const int wrap = plan->length - 1, stride = padded(beam.count);
    float *const tile = plan->tiles;
    for (int lane = 0; lane < MAX_LANES; lane += LANES) {
        vfloat total = {0}, best = {0}, best_delay = {0};
        const float *cell = cells + lane;
        for (int place = 0; place <= wrap; place++) block_store(tile, place, vc_zero());
        for (int i = 0; i < beam.count; i++) {
            vcomplex x = vc_zero();
            for (int r = 0; r < beam.n_channels; r++, cell += CELL_FLOATS)
                x = vc_conj_mac(x, vc_splat(beam.weights.re[r * stride + i], beam.weights.im[r * stride + i]),
                                (vcomplex){vload(cell), vload(cell + MAX_LANES)});
            total += vc_power(x);
            const float exact = (float)(beam.ticks[i] - beam.ticks[0]) * beam.places_per_tick;
            const int place = (int)(exact + 0.5f);
            const float off = exact - (float)place;
            add_to_block(tile, place & wrap, x, beam.spreads ? 0.75f - off * off : 1);
            if (!beam.spreads) continue;
            add_to_block(tile, (place - 1) & wrap, x, 0.5f * (0.5f - off) * (0.5f - off));
            add_to_block(tile, (place + 1) & wrap, x, 0.5f * (0.5f + off) * (0.5f + off));
        }
        column_passes(plan, tile);
        for (int n = -beam.reach; n <= beam.reach; n++) {
            const vfloat next = vc_power(block_load(tile, plan->reversed[-n & wrap])) * beam.scales[n + beam.reach];
            best_delay = vselect(next > best, vsplat((float)n), best_delay);
            best = vmax(next, best);
        }
        vstore(power + lane, best);
        vstore(delay + lane, best_delay);
        vstore(energy + lane, total);
    }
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
