/* Half bins from whole ones: see fft/half_bins.h. */

/* Adds the far bins [from, to) to the first n_terms sums. `bin` is that of `from`; returns that of `to`. */
SIMD_INLINE ptrdiff_t add_far_bins(const half_bin_weights *weights, split whole, ptrdiff_t bin, ptrdiff_t from,
                                   ptrdiff_t to, int n_terms, vcomplex *sums)
{
    const ptrdiff_t length = weights->length, end = length - length / 2, stride = padded(weights->length - 2 * HALF_EXACT);
    vcomplex odd[2] = {{{0}, {0}}}; /* two terms alone would wait on their own additions */
    for (const float *far = weights->far + from; far < weights->far + to; far += MAX_LANES, bin += MAX_LANES) {
        /* What straddles the spectrum's end reads on into the halo. */
        if (__builtin_expect(bin >= end, 0)) bin -= length;
        UNROLLED for (int v = 0; v < MAX_LANES / LANES; v++) {
            const vcomplex x = vc_held(vc_load(whole, bin + v * LANES));
            vcomplex *const into = n_terms == 2 && v % 2 ? odd : sums;
            UNROLLED for (int term = 0; term < n_terms; term++)
                into[term] = vc_scale_add(into[term], x, vheld(vload(far + term * stride + v * LANES)));
        }
    }
    for (int term = 0; term < 2 && n_terms == 2; term++) sums[term] = vc_add(sums[term], odd[term]);
    return bin;
}

static void half_bin_run(const half_bin_weights *weights, split whole, int middle, cplx constant, split out)
{
    enum { VECTORS = (HALF_RUN + LANES - 1) / LANES };
    const int n_far = padded(weights->length - 2 * HALF_EXACT), last_stretch = n_far - HALF_MIDDLE - MAX_LANES;
    vcomplex sums[HALF_TERMS] = {{{0}, {0}}};
    ptrdiff_t bin = add_far_bins(weights, whole, middle + HALF_EXACT, 0, HALF_MIDDLE, HALF_TERMS, sums);
    bin = add_far_bins(weights, whole, bin, HALF_MIDDLE, last_stretch, 2, sums);
    add_far_bins(weights, whole, bin, last_stretch, n_far, HALF_TERMS, sums);
    float parts[HALF_TERMS][2];
    UNROLLED for (int term = 0; term < HALF_TERMS; term++) {
        parts[term][0] = vsum(sums[term].re) + (term ? 0 : (float)constant.re);
        parts[term][1] = vsum(sums[term].im) + (term ? 0 : (float)constant.im);
    }

    const split top = split_at(whole, middle + HALF_EXACT - 1);
    vcomplex run[VECTORS] = {{{0}, {0}}};
    /* Bins a vector apart meet the same weights, one vector further on, so those stay in registers. */
    for (ptrdiff_t lane = 0; lane < LANES; lane++) {
        vfloat weight[VECTORS];
        UNROLLED for (int v = 1; v < VECTORS; v++) weight[v] = vheld(vload(weights->exact + lane + (v - 1) * LANES));
        UNROLLED for (int i = 0; i < 2 * HALF_EXACT; i += LANES) {
            const vcomplex x = vc_splat(top.re[-lane - i], top.im[-lane - i]);
            UNROLLED for (int v = 1; v < VECTORS; v++) weight[v - 1] = weight[v];
            weight[VECTORS - 1] = vheld(vload(weights->exact + lane + i + (VECTORS - 1) * LANES));
            UNROLLED for (int v = 0; v < VECTORS; v++) run[v] = vc_scale_add(run[v], x, weight[v]);
        }
    }
    UNROLLED for (int v = 0; v < VECTORS; v++) {
        vcomplex sum = run[v];
        UNROLLED for (int term = 0; term < HALF_TERMS; term++)
            sum = vc_scale_add(sum, vc_splat(parts[term][0], parts[term][1]), vload(weights->terms[term] + v * LANES));
        const size_t bytes = sizeof(float) * (size_t)min_int(LANES, HALF_RUN - v * LANES);
        memcpy(out.re + v * LANES, &sum.re, bytes);
        memcpy(out.im + v * LANES, &sum.im, bytes);
    }
}
