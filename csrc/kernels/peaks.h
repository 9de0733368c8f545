/* Finding peaks in a power spectrum. */

static void power(split x, int add, int count, float *out)
{
    for (int i = 0; i < count; i += LANES)
        vstore(out + i, vc_power(vc_load(x, i)) + (add ? vload(out + i) : vsplat(0)));
}

static void smoothed_power(split x, float middle, float side, int add, int count, float *out)
{
    for (ptrdiff_t i = 0; i < count; i += LANES) {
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

/* Boxes of seven: each sum of three serves twice, which nearly halves the unaligned loads. */
static void sum_sevens(const float *x, int count, float *out)
{
#define PICK_FOUR_ON(i) ((i) + 4)
    vfloat three = vload(x - 3) + vload(x - 2) + vload(x - 1);
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        const vfloat next = vload(x + i + LANES - 3) + vload(x + i + LANES - 2) + vload(x + i + LANES - 1);
        vstore(out + i, three + vload(x + i) + VSHUFFLE(three, next, PICK_FOUR_ON));
        three = next;
    }
}

static void box_sum(const float *x, int reach, int count, float *out)
{
    /* The reaches of systems that have about as many subcarriers as they need: a constant one unrolls. */
    if (reach == 2) sum_boxes(x, 2, count, out);
    else if (reach == 3) sum_sevens(x, count, out);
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
            const vfloat v = vheld(vload(at));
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

SIMD_INLINE int search_above(const float *x, const float *bound, float base, int count)
{
    /* Find each lane's best group of vectors first; only the winning group is then searched for the index. */
    enum { GROUP = 4 * LANES };
    vfloat best = {0};
    vint best_group = {0}, group = {0};
    for (ptrdiff_t first = 0; first < count; first += GROUP, group += GROUP) {
        vfloat v = {0};
        if (first + GROUP <= count) {
            UNROLLED for (int i = 0; i < GROUP; i += LANES) v = vmax(v, kept_above(x, bound, base, first + i));
        } else {
            for (int i = (int)first; i < count; i += LANES)
                v = vmax(v, vkeep(lanes_before(i, count), kept_above(x, bound, base, i)));
        }
        best_group = (vint)vselect(v > best, (vfloat)group, (vfloat)best_group);
        best = vmax(best, v);
    }
    const float top = vlargest(best);
    if (!(top > 0)) return -1;
    const int first = (int)vlargest(vkeep(best == top, vto_float(best_group)));
    vfloat at = {0};
    UNROLLED for (int step = 0; step < GROUP; step += LANES) {
        const int i = min_int(first + step, (count - 1) / LANES * LANES);
        const vint is_top = (kept_above(x, bound, base, i) == top) & lanes_before(i, count);
        at = vmax(at, vkeep(is_top, vto_float(vlane_index() + i)));
    }
    return (int)vlargest(at);
}

static int strongest(const float *x, const float *bound, float base, int count)
{
    return bound ? search_above(x, bound, base, count) : search_above(x, NULL, base, count);
}

SIMD_INLINE int any_above(vfloat v, float level)
{
#if LANES == 16
    return _mm512_cmp_ps_mask(v, vsplat(level), _CMP_GT_OQ) != 0;
#elif LANES == 8
    return _mm256_movemask_ps((vfloat)(v > level)) != 0;
#elif defined(__x86_64__)
    return _mm_movemask_ps((vfloat)(v > level)) != 0;
#else
    return vlargest(v) > level;
#endif
}

static int list_above(const float *x, float base, int count, int32_t *starts, float *bound)
{
    ptrdiff_t n = 0, i = 0;
    for (; i + LANES < count; i += LANES) {
        starts[n] = (int32_t)i;
        n += any_above(vload(x + i), base * base);
    }
    starts[n] = (int32_t)i;
    n += any_above(vkeep(lanes_before((int)i, count), vload(x + i)), base * base);
    for (i = 0; i < n; i++) vstore(bound + i * LANES, vsplat(base));
    return (int)n;
}

static int raise_bound(const float *x, int count, const int32_t *starts, int n_starts, const float *envelope, float scale,
                       float *bound)
{
    vfloat best = {0}, best_at = {0};
    for (ptrdiff_t i = 0; i < n_starts; i++) {
        const vint at = vlane_index() + starts[i];
        const vfloat least = vload(bound + i * LANES) + scale * vload(envelope + starts[i]), all = vload(x + starts[i]);
        const vfloat passing = vkeep((all > least * least) & (at < count), all);
        vstore(bound + i * LANES, least);
        best_at = vmax(best_at, vkeep(passing > best, vto_float(at)));
        best = vmax(best, passing);
    }
    const float top = vlargest(best);
    return top > 0 ? (int)vlargest(vkeep(best == top, best_at)) : -1;
}
