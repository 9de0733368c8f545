/* From a caller's samples to the compact grid. */

typedef int16_t vshort __attribute__((vector_size(2 * LANES)));
#define PICK_EVEN_PAIR(i) ((i) / 2 * 4 + (i) % 2)
#define PICK_EVEN_TWICE(i) ((i) / 2 * 2)

/* LANES / 2 samples, one or two apart, as interleaved floats. */
SIMD_INLINE vfloat load_sample_pairs(const char *from, int is_int16, int stride)
{
    if (!is_int16) {
        const vfloat low = vload((const float *)from);
        return stride == 1 ? low : VSHUFFLE(low, vload((const float *)from + LANES), PICK_EVEN_PAIR);
    }
    if (stride == 2) {
        const vint words = vload_int((const int32_t *)from);
        const vint doubled = VSHUFFLE(words, words, PICK_EVEN_TWICE);
        return vto_float((vint)((vuint)doubled << (vuint)(16 - 16 * (vlane_index() & 1))) >> 16);
    }
#if LANES == 16
    return vto_float((vint)_mm512_cvtepi16_epi32(_mm256_loadu_si256((const __m256i *)from)));
#elif LANES == 8
    return vto_float((vint)_mm256_cvtepi16_epi32(_mm_loadu_si128((const __m128i *)from)));
#else
    vshort parts;
    memcpy(&parts, from, sizeof parts);
    return __builtin_convertvector(parts, vfloat);
#endif
}

/* Returns how many samples it took. The last one is left alone if what follows it may not be readable. */
SIMD_INLINE int load_run(const char *from, int is_int16, int stride, int count, ptrdiff_t ahead, const float *background,
                         const float mix[4], float *out)
{
    const ptrdiff_t bytes = stride * (is_int16 ? 4 : 8);
    const vint is_imaginary = (vlane_index() & 1) != 0;
    const vfloat own = vselect(is_imaginary, vsplat(mix[3]), vsplat(mix[0]));
    const vfloat other = vselect(is_imaginary, vsplat(mix[2]), vsplat(mix[1]));
    int i = 0;
    for (; i + LANES / 2 <= count - (stride > 1); i += LANES / 2) {
        if (ahead) __builtin_prefetch((const void *)((uintptr_t)from + (uintptr_t)((i + ahead) * bytes)), 0, 2);
        vfloat x = load_sample_pairs(from + i * bytes, is_int16, stride);
        if (background) x = x * (is_int16 ? 0x1p-15f : 1) - vload(background + 2 * i);
        else if (is_int16) x *= 0x1p-15f;
        vstore(out + 2 * i, x * own + VSHUFFLE(x, x, PICK_XOR_1) * other);
    }
    return i;
}

static void load_samples(const void *from, int is_int16, ptrdiff_t stride, int count, ptrdiff_t ahead, const float *background,
                         cplx direct, cplx mirrored, float *out)
{
    const float mix[4] = {(float)(direct.re + mirrored.re), (float)(mirrored.im - direct.im), (float)(direct.im + mirrored.im),
                          (float)(direct.re - mirrored.re)};
    int i = 0;
    if (stride == 1 && is_int16) i = load_run(from, 1, 1, count, ahead, background, mix, out);
    else if (stride == 1) i = load_run(from, 0, 1, count, ahead, background, mix, out);
    else if (stride == 2 && is_int16) i = load_run(from, 1, 2, count, ahead, background, mix, out);
    else if (stride == 2) i = load_run(from, 0, 2, count, ahead, background, mix, out);
    /* The rest take the same vector arithmetic, so that a frame gives the same bits in any layout. */
    for (; i < count; i += LANES / 2) {
        const int n_floats = 2 * min_int(count - i, LANES / 2);
        float parts[LANES] = {0};
        for (int n = 0; n < n_floats; n++) {
            const ptrdiff_t at = 2 * (i + n / 2) * stride + n % 2;
            parts[n] = is_int16 ? ((const int16_t *)from)[at] * 0x1p-15f : ((const float *)from)[at];
            if (background) parts[n] -= background[2 * i + n];
        }
        load_run((const char *)parts, 0, 1, LANES / 2, 0, NULL, mix, parts);
        memcpy(out + 2 * i, parts, sizeof(float) * (size_t)n_floats);
    }
}

/* Taps that are a vector apart meet the same inputs, so each load serves several. */
static void filter_samples(const float *in, const float *taps, int count, float *out)
{
    enum { PHASES = LANES / 2, RUN = 8, AT_ONCE = 4 };
    for (int i = 0; i < 2 * count; i += RUN * LANES) {
        vfloat sums[RUN] = {0};
        for (int first = 0; first < SHIFT_TAPS; first += AT_ONCE * PHASES)
            for (int k = first; k < first + PHASES; k++)
                UNROLLED for (int m = 0; m < RUN + AT_ONCE - 1; m++) {
                    const vfloat x = vheld(vload(in + i + 2 * k + m * LANES));
                    UNROLLED for (int j = 0; j < AT_ONCE; j++)
                        if (m >= j && m - j < RUN) sums[m - j] += taps[k + j * PHASES] * x;
                }
        UNROLLED for (int m = 0; m < RUN; m++) vstore(out + i + m * LANES, sums[m]);
    }
}

static void despread(const float *in, split weight, int count, split out)
{
    for (int i = 0; count >= LANES && i < count; i += LANES) {
        const int at = min_int(i, count - LANES);
        vc_store(out, at, vc_mul(vc_load_interleaved(in + 2 * at), vc_load(weight, at)));
    }
    for (int i = 0; count < LANES && i < count; i++)
        split_set(out, i, c_mul((cplx){in[2 * i], in[2 * i + 1]}, split_get(weight, i)));
}

SIMD_INLINE void fetch_next(fetch_list *ahead)
{
    if (!ahead->n_rows) return;
    __builtin_prefetch((const void *)(ahead->row + (uintptr_t)ahead->line * CACHE_LINE_BYTES), 0, 2);
    if (++ahead->line < ahead->n_lines) return;
    ahead->line = 0;
    ahead->row += (uintptr_t)ahead->row_bytes;
    ahead->n_rows--;
}

SIMD_INLINE void project_tile(const float *left, ptrdiff_t left_stride, int n_rows, int n_inner, const float *right,
                              ptrdiff_t right_stride, int n_vectors, float *out, ptrdiff_t out_stride, fetch_list *ahead)
{
    vfloat sums[8][2];
    UNROLLED for (int row = 0; row < n_rows; row++) sums[row][0] = sums[row][1] = vsplat(0);
    for (int k = 0; k < n_inner; k++, right += right_stride) {
        const vfloat x[2] = {vheld(vload(right)), n_vectors > 1 ? vheld(vload(right + LANES)) : vsplat(0)};
        fetch_next(ahead);
        UNROLLED for (int row = 0; row < n_rows; row++) {
            const vfloat by = vsplat(left[row * left_stride + k]);
            UNROLLED for (int v = 0; v < n_vectors; v++) sums[row][v] += by * x[v];
        }
    }
    UNROLLED for (int row = 0; row < n_rows; row++)
        UNROLLED for (int v = 0; v < n_vectors; v++) vstore(out + row * out_stride + v * LANES, sums[row][v]);
}

SIMD_INLINE void project_strip(const float *left, ptrdiff_t left_stride, int n_rows, int n_inner, const float *right,
                               ptrdiff_t right_stride, int n_vectors, float *out, ptrdiff_t out_stride, fetch_list *ahead)
{
#define PROJECT_ROWS(height)                                                                                  \
    for (; n_rows >= (height); n_rows -= (height), left += (height) * left_stride, out += (height) * out_stride) \
    project_tile(left, left_stride, height, n_inner, right, right_stride, n_vectors, out, out_stride, ahead)
    if (LANES == 16) PROJECT_ROWS(8); /* what the registers hold */
    PROJECT_ROWS(6);
    PROJECT_ROWS(4);
    PROJECT_ROWS(2);
    PROJECT_ROWS(1);
#undef PROJECT_ROWS
}

static void project(const float *left, ptrdiff_t left_stride, int n_rows, int n_inner, const float *right,
                    ptrdiff_t right_stride, int width, float *out, ptrdiff_t out_stride, fetch_list *ahead)
{
    fetch_list rest = *ahead;
    int i = 0;
    for (; i + 2 * LANES <= width; i += 2 * LANES)
        project_strip(left, left_stride, n_rows, n_inner, right + i, right_stride, 2, out + i, out_stride, &rest);
    if (LANES == MAX_LANES && i < width)
        project_strip(left, left_stride, n_rows, n_inner, right + i, right_stride, 1, out + i, out_stride, &rest);
    *ahead = rest;
}
