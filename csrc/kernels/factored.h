/* Short DFTs as products with their matrices: see fft/factored.h.
 *
 * Points r and −r meet conjugate roots, so their sum needs only the cosines and their difference only the sines. Those two
 * products then give bins k and −k. Three of each at a time fill the registers. */

enum { BINS_AT_ONCE = 3, MOST_AXIS_PAIRS = MOST_AXIS_POINTS / 2 };

SIMD_INLINE vcomplex plus_j_times(vcomplex a, vcomplex b) { return (vcomplex){a.re - b.im, a.im + b.re}; }
SIMD_INLINE vcomplex minus_j_times(vcomplex a, vcomplex b) { return (vcomplex){a.re + b.im, a.im - b.re}; }

/* The vector of columns whose first item is `at`. */
SIMD_INLINE void dft_of_columns(const dft_axis *axis, split in, split weight, ptrdiff_t at, ptrdiff_t width, split out)
{
    const ptrdiff_t points = axis->points, pairs = points / 2, row_length = root_row_length(axis->points);
    const vcomplex first = load_weighted(in, weight, at);
    vcomplex sums[MOST_AXIS_PAIRS], differences[MOST_AXIS_PAIRS], total = first;
    for (ptrdiff_t r = 1; r <= pairs; r++) {
        const vcomplex up = load_weighted(in, weight, at + r * width);
        const vcomplex down = 2 * r == points ? vc_zero() : load_weighted(in, weight, at + (points - r) * width);
        sums[r - 1] = vc_add(up, down);
        differences[r - 1] = vc_sub(up, down);
        total = vc_add(total, sums[r - 1]);
    }
    vc_store(out, at, total);
    for (ptrdiff_t k = 1; k <= pairs; k += BINS_AT_ONCE) {
        vcomplex even[BINS_AT_ONCE], odd[BINS_AT_ONCE];
        UNROLLED for (int i = 0; i < BINS_AT_ONCE; i++) {
            even[i] = first;
            odd[i] = vc_zero();
        }
        split roots = split_at(axis->roots, k);
        for (ptrdiff_t r = 0; r < pairs; r++, roots = split_at(roots, row_length)) {
            const vcomplex sum = vc_held(sums[r]);
            UNROLLED for (int i = 0; i < BINS_AT_ONCE; i++) even[i] = vc_scale_add(even[i], sum, vsplat(roots.re[i]));
            const vcomplex difference = vc_held(differences[r]);
            UNROLLED for (int i = 0; i < BINS_AT_ONCE; i++) odd[i] = vc_scale_add(odd[i], difference, vsplat(roots.im[i]));
        }
        UNROLLED for (int i = 0; i < BINS_AT_ONCE; i++) {
            if (k + i > pairs) break;
            vc_store(out, at + (k + i) * width, plus_j_times(even[i], odd[i]));
            vc_store(out, at + (points - k - i) * width, minus_j_times(even[i], odd[i]));
        }
    }
}

static void dft_down_columns(const dft_axis *axis, split in, split weight, int width, int count, split out)
{
    for (ptrdiff_t matrix = 0; matrix < count; matrix += (ptrdiff_t)axis->points * width)
        for (int column = 0; column < width; column += LANES) /* the last vector overlaps the one before */
            dft_of_columns(axis, in, weight, matrix + min_int(column, width - LANES), width, out);
}

/* `n_vectors` of one row's bins from bin k on, and their negatives. */
SIMD_INLINE void dft_of_row(const dft_axis *axis, vcomplex first, split sums, split differences, ptrdiff_t k, int n_vectors,
                            float *out)
{
    const ptrdiff_t pairs = axis->points / 2, row_length = root_row_length(axis->points);
    vcomplex even[BINS_AT_ONCE], odd[BINS_AT_ONCE];
    UNROLLED for (int i = 0; i < n_vectors; i++) {
        even[i] = first;
        odd[i] = vc_zero();
    }
    split roots = split_at(axis->roots, k);
    for (ptrdiff_t r = 0; r < pairs; r++, roots = split_at(roots, row_length)) {
        const vcomplex sum = vc_splat(sums.re[r], sums.im[r]);
        UNROLLED for (int i = 0; i < n_vectors; i++) even[i] = vc_scale_add(even[i], sum, vheld(vload(roots.re + i * LANES)));
        const vcomplex difference = vc_splat(differences.re[r], differences.im[r]);
        UNROLLED for (int i = 0; i < n_vectors; i++)
            odd[i] = vc_scale_add(odd[i], difference, vheld(vload(roots.im + i * LANES)));
    }
    UNROLLED for (int i = 0; i < n_vectors; i++) store_pairs(out + 2 * (k + i * LANES), plus_j_times(even[i], odd[i]));
    /* Bin 0 has no negative: that lane lands on the highest bin. */
    const float highest[2] = {out[2 * pairs], out[2 * pairs + 1]};
    UNROLLED for (int i = 0; i < n_vectors; i++) store_pairs(out + 2 * (pairs + k + i * LANES), minus_j_times(even[i], odd[i]));
    memcpy(out + 2 * pairs, highest, sizeof highest);
}

static void dft_along_rows(const dft_axis *axis, split in, int count, float *out)
{
    enum { STEP = BINS_AT_ONCE * LANES };
    const ptrdiff_t pairs = axis->points / 2;
    float parts[4][MOST_AXIS_PAIRS + MAX_LANES];
    const split sums = {parts[0], parts[1]}, differences = {parts[2], parts[3]};
    for (ptrdiff_t row = 0; row < count; row += axis->points) {
        for (ptrdiff_t r = 0; r < pairs; r += LANES) {
            const vcomplex up = vc_load(in, row + 1 + r), down = vc_load(in, row + 1 + pairs + r);
            vc_store(sums, r, vc_add(up, down));
            vc_store(differences, r, vc_sub(up, down));
        }
        const vcomplex first = vc_splat(in.re[row], in.im[row]);
        /* From the top, so that what a partly filled vector spills is overwritten. */
        for (ptrdiff_t k = pairs / STEP * STEP; k >= 0; k -= STEP) {
            if (pairs - k < LANES) dft_of_row(axis, first, sums, differences, k, 1, out + 2 * row);
            else if (pairs - k < 2 * LANES) dft_of_row(axis, first, sums, differences, k, 2, out + 2 * row);
            else dft_of_row(axis, first, sums, differences, k, BINS_AT_ONCE, out + 2 * row);
        }
    }
}
