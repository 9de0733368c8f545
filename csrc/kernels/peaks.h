/* Finding peaks in a power spectrum. */

static void power(split x, int add, int count, float *out)
{
    for (int i = 0; i < count; i += LANES)
        vstore(out + i, vc_power(vc_load(x, i)) + (add ? vload(out + i) : vsplat(0)));
}

static void box_sum(const float *x, int reach, int count, float *out)
{
    for (int i = 0; i < count; i += LANES) {
        vfloat sum = vload(x + i);
        for (int d = 1; d <= reach; d++) sum += vload(x + i - d) + vload(x + i + d);
        vstore(out + i, sum);
    }
}

static float mean_below(const float *x, float ceiling, int count)
{
    vfloat sum = {0};
    vint kept = {0};
    for (int i = 0; i < count; i += LANES) {
        const vfloat v = vload(x + i);
        const vint keep = (v <= ceiling) & lanes_before(i, count);
        sum += vkeep(keep, v);
        kept -= keep;
    }
    const float n_kept = vsum(vto_float(kept));
    return n_kept > 0 ? vsum(sum) / n_kept : 0;
}

static int strongest(const float *x, const float *bound, float base, int count)
{
    vfloat best = {0}, best_at = {0};
    for (int i = 0; i < count; i += LANES) {
        const vfloat least = bound ? base + vload(bound + i) : vsplat(base), all = vload(x + i);
        const vfloat v = vkeep((all > least * least) & lanes_before(i, count), all);
        best_at = vselect(v > best, vto_float(vlane_index() + i), best_at);
        best = vmax(best, v);
    }
    const float top = vlargest(best);
    return top > 0 ? (int)vlargest(vkeep(best == top, best_at)) : -1;
}

static void add_scaled(const float *x, float scale, int count, float *out)
{
    for (int i = 0; i < count; i += LANES) vstore(out + i, vload(out + i) + scale * vload(x + i));
}
