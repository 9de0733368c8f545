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

SIMD_INLINE void sum_boxes(const float *x, int reach, int count, float *out)
{
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vfloat sum = vload(x + i);
        for (int d = 1; d <= reach; d++) sum += vload(x + i - d) + vload(x + i + d);
        vstore(out + i, sum);
    }
}

static void box_sum(const float *x, int reach, int count, float *out)
{
    /* The reaches of systems that have about as many subcarriers as they need: a constant one unrolls. */
    if (reach == 2) sum_boxes(x, 2, count, out);
    else if (reach == 3) sum_boxes(x, 3, count, out);
    else sum_boxes(x, reach, count, out);
}

SIMD_INLINE void add_kept(vfloat v, vint keep, vfloat *sum, vint *kept)
{
    *sum += vkeep(keep, v);
    *kept -= keep;
}

static float mean_below(const float *x, float ceiling, int count)
{
    vfloat sums[4] = {{0}}; /* several, to shorten the chain of additions */
    vint kept = {0};
    int i = 0;
    for (const float *at = x; i + 4 * LANES <= count; i += 4 * LANES)
        UNROLLED for (int part = 0; part < 4; part++, at += LANES) {
            const vfloat v = vload(at);
            add_kept(v, v <= ceiling, &sums[part], &kept);
        }
    for (; i < count; i += LANES)
        add_kept(vload(x + i), (vload(x + i) <= ceiling) & lanes_before(i, count), &sums[0], &kept);
    const float n_kept = vsum(vto_float(kept));
    return n_kept > 0 ? vsum((sums[0] + sums[1]) + (sums[2] + sums[3])) / n_kept : 0;
}

SIMD_INLINE vfloat kept_above(const float *x, const float *bound, float base, ptrdiff_t i)
{
    const vfloat least = bound ? base + vload(bound + i) : vsplat(base), all = vload(x + i);
    return vkeep(all > least * least, all);
}

/* With an envelope, it first sets raised = bound + scale·envelope, and searches above that instead. */
SIMD_INLINE int search_above(const float *x, const float *bound, float base, int count, const float *envelope,
                             float scale, float *raised)
{
    /* Find each lane's best group of vectors first; only the winning group is then searched for the index. */
    enum { GROUP = 4 * LANES };
    const float *const level = envelope ? raised : bound;
    vfloat best = {0};
    vint best_group = {0}, group = {0};
    for (ptrdiff_t first = 0; first < count; first += GROUP, group += GROUP) {
        vfloat v = {0};
#define TAKE(i, keep)                                                                                             \
    do {                                                                                                          \
        vfloat least = bound ? vload(bound + (i)) : vsplat(0);                                                    \
        if (envelope) vstore(raised + (i), least += scale * vload(envelope + (i)));                               \
        least += base;                                                                                            \
        v = vmax(v, vkeep((vload(x + (i)) > least * least) & (keep), vload(x + (i))));                            \
    } while (0)
        if (first + GROUP <= count) {
            UNROLLED for (int i = 0; i < GROUP; i += LANES) TAKE(first + i, -1);
        } else {
            for (int i = (int)first; i < count; i += LANES) TAKE(i, lanes_before(i, count));
        }
#undef TAKE
        best_group = (vint)vselect(v > best, (vfloat)group, (vfloat)best_group);
        best = vmax(best, v);
    }
    const float top = vlargest(best);
    if (!(top > 0)) return -1;
    const int first = (int)vlargest(vkeep(best == top, vto_float(best_group)));
    vfloat at = {0};
    UNROLLED for (int step = 0; step < GROUP; step += LANES) {
        const int i = min_int(first + step, (count - 1) / LANES * LANES);
        const vint is_top = (kept_above(x, level, base, i) == top) & lanes_before(i, count);
        at = vmax(at, vkeep(is_top, vto_float(vlane_index() + i)));
    }
    return (int)vlargest(at);
}

static int strongest(const float *x, const float *bound, float base, int count)
{
    return bound ? search_above(x, bound, base, count, NULL, 0, NULL) : search_above(x, NULL, base, count, NULL, 0, NULL);
}

static int raise_bound(const float *x, const float *bound, float base, int count, const float *envelope, float scale,
                       float *raised)
{
    if (!envelope) __builtin_unreachable();
    return bound ? search_above(x, bound, base, count, envelope, scale, raised)
                 : search_above(x, NULL, base, count, envelope, scale, raised);
}
