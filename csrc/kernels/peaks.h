/* Finding peaks in a power spectrum. */

static void power(split x, int add, int count, float *out)
{
    for (int i = 0; i < count; i += LANES)
        vstore(out + i, vc_power(vc_load(x, i)) + (add ? vload(out + i) : vsplat(0)));
}

static void smoothed_power(split x, float middle, float side, int add, int count, float *out)
{
    for (int i = 0; i < count; i += LANES) {
        const vcomplex sides = vc_add(vc_load(x, i - 1), vc_load(x, i + 1));
        const vfloat part = vc_power(vc_scale_add(vc_scale(vc_load(x, i), vsplat(middle)), sides, vsplat(side)));
        vstore(out + i, add ? part + vload(out + i) : part);
    }
}

static void box_sum(const float *x, int reach, int count, float *out)
{
    for (int i = 0; i < count; i += LANES) {
        vfloat sum = vload(x + i);
        for (int d = 1; d <= reach; d++) sum += vload(x + i - d) + vload(x + i + d);
        vstore(out + i, sum);
    }
}

SIMD_INLINE void add_kept(vfloat v, vint keep, vfloat *sum, vint *kept)
{
    *sum += vkeep(keep, v);
    *kept -= keep;
}

static float mean_below(const float *x, float ceiling, int count)
{
    vfloat sums[2] = {{0}}; /* two, to halve the chain of additions */
    vint kept = {0};
    int i = 0;
    for (; i + 2 * LANES <= count; i += 2 * LANES)
        UNROLLED for (int half = 0; half < 2; half++) {
            const vfloat v = vload(x + i + half * LANES);
            add_kept(v, v <= ceiling, &sums[half], &kept);
        }
    for (; i < count; i += LANES)
        add_kept(vload(x + i), (vload(x + i) <= ceiling) & lanes_before(i, count), &sums[0], &kept);
    const float n_kept = vsum(vto_float(kept));
    return n_kept > 0 ? vsum(sums[0] + sums[1]) / n_kept : 0;
}

SIMD_INLINE vfloat kept_above(const float *x, const float *bound, float base, int i)
{
    const vfloat least = bound ? base + vload(bound + i) : vsplat(base), all = vload(x + i);
    return vkeep(all > least * least, all);
}

static int strongest(const float *x, const float *bound, float base, int count)
{
    /* Find each lane's best group of vectors first; only the winning group is then searched for the index. */
    enum { GROUP = 4 * LANES };
    vfloat best = {0}, best_group = {0};
    for (int first = 0; first < count; first += GROUP) {
        vfloat v = {0};
        if (first + GROUP <= count) {
            UNROLLED for (int i = 0; i < GROUP; i += LANES) v = vmax(v, kept_above(x, bound, base, first + i));
        } else {
            for (int i = first; i < count; i += LANES)
                v = vmax(v, vkeep(lanes_before(i, count), kept_above(x, bound, base, i)));
        }
        best_group = vselect(v > best, vsplat((float)first), best_group);
        best = vmax(best, v);
    }
    const float top = vlargest(best);
    if (!(top > 0)) return -1;
    const int first = (int)vlargest(vkeep(best == top, best_group));
    vfloat at = {0};
    UNROLLED for (int step = 0; step < GROUP; step += LANES) {
        const int i = min_int(first + step, (count - 1) / LANES * LANES);
        const vint is_top = (kept_above(x, bound, base, i) == top) & lanes_before(i, count);
        at = vmax(at, vkeep(is_top, vto_float(vlane_index() + i)));
    }
    return (int)vlargest(at);
}

static void add_scaled(const float *x, float scale, int count, float *out)
{
    for (int i = 0; i < count; i += LANES) vstore(out + i, vload(out + i) + scale * vload(x + i));
}
