/* Rader's and Bluestein's algorithms both turn the DFT into a cyclic correlation, which is a forward FFT, a
 * product and another forward FFT. So one plan serves, and input and output share one order. */
#include "transform.h"

#include <string.h>

static int largest_prime_factor(int n)
{
    int factor = 2;
    while (factor * factor <= n) {
        if (n % factor) factor++;
        else n /= factor;
    }
    return n;
}

/* FFTW has straight-line code for these factors. */
static int is_smooth(int n) { return largest_prime_factor(n) <= 13; }

/* The least length of 2^a, 3·2^a or 5·2^a that is enough: FFTW's fastest. */
static int fast_length(int at_least)
{
    int power = 16;
    while (power < at_least) power *= 2;
    return power / 8 * 5 >= at_least ? power / 8 * 5 : power / 4 * 3 >= at_least ? power / 4 * 3 : power;
}

static int primitive_root(int prime)
{
    for (int root = 2;; root++) {
        int order = 1;
        for (int64_t power = root; power != 1; power = power * root % prime) order++;
        if (order == prime - 1) return root;
    }
}

static void choose_algorithm(transform *dft)
{
    const int prime = largest_prime_factor(dft->length), rows = dft->length / prime;
    dft->rows = 1;
    dft->row_length = dft->fft_length = dft->length;
    if (is_smooth(dft->length)) {
        dft->algorithm = DIRECT;
    } else if (is_smooth(prime - 1) && rows <= MAX_ROWS && rows % prime) {
        dft->algorithm = RADER;
        dft->rows = rows;
        dft->row_length = dft->fft_length = prime - 1;
    } else {
        dft->algorithm = BLUESTEIN;
        dft->fft_length = fast_length(2 * dft->length - 1);
    }
    dft->n_slots = dft->rows * padded(dft->row_length) + (dft->algorithm == RADER ? padded(rows) : 0);
}

static int extra_slot(const transform *dft, int row) { return dft->rows * padded(dft->row_length) + row; }

static void assign_slot(transform *dft, int slot, int64_t residue, int output_position)
{
    const int sample = (int)((residue - dft->lowest) % dft->length);
    dft->index[slot] = sample + dft->lowest;
    dft->sample[slot] = sample;
    dft->mask[slot] = 1;
    dft->bin_source[sample] = output_position;
}

/* Makes `response` the inverse DFT of the sequence to correlate with, which the FFT's input holds. */
static void finish_response(transform *dft)
{
    const int n = dft->fft_length;
    dft->fft.execute(dft->fft.handle, dft->fft.input, dft->fft.output);
    for (int k = 0; k < n; k++) {
        const float *mirror = dft->fft.output + 2 * ((n - k) % n);
        split_set(dft->response, k, c_scale((cplx){mirror[0], mirror[1]}, 1.0 / n));
    }
}

static void set_interleaved(float *interleaved, int i, cplx z)
{
    interleaved[2 * i] = (float)z.re;
    interleaved[2 * i + 1] = (float)z.im;
}

/* With n = prime·row + rows·column for time and frequency alike, the DFT splits with no twiddle factors. */
static void plan_rader(transform *dft)
{
    const int prime = dft->row_length + 1, rows = dft->rows, root = primitive_root(prime);
    for (int row = 0; row < rows; row++) {
        dft->roots[row] = phasor(-(double)(row * prime % rows) / rows);
        assign_slot(dft, extra_slot(dft, row), (int64_t)prime * row, 0);
        int64_t column = 1;
        for (int p = 0; p < prime - 1; p++, column = column * root % prime) {
            assign_slot(dft, row * padded(prime - 1) + p, (int64_t)prime * row + rows * column, row * (prime - 1) + p);
            set_interleaved(dft->fft.input, row * (prime - 1) + p, phasor(-(double)(rows * column % prime) / prime));
        }
    }
    finish_response(dft);
}

/* n·k = ((n + k)² − n² − k²)/2 */
static void plan_bluestein(transform *dft)
{
    for (int64_t n = 0; n < dft->fft_length; n++) {
        const cplx chirp = phasor((double)(n * n % (2 * dft->length)) / (2 * dft->length));
        if (n < dft->length) split_set(dft->chirp, n, chirp);
        set_interleaved(dft->fft.input, (int)n, c_conj(chirp));
    }
    finish_response(dft);
}

int rbdsp_transform_create(transform *dft, int length, int halo, const kernel_table *kernels,
                           const rbdsp_fft_provider *ffts, arena *memory)
{
    *dft = (transform){.length = length, .lowest = -(length / 2), .halo = halo, .kernels = kernels, .roots = {{1, 0}}};
    choose_algorithm(dft);
    dft->index = ARENA_ARRAY(memory, int32_t, dft->n_slots);
    dft->sample = ARENA_ARRAY(memory, int32_t, dft->n_slots);
    dft->mask = ARENA_ARRAY(memory, float, dft->n_slots);
    dft->bin_source = ARENA_ARRAY(memory, int32_t, length);
    dft->response = rbdsp_arena_split(memory, dft->fft_length);
    if (dft->algorithm == BLUESTEIN) {
        dft->chirp = rbdsp_arena_split(memory, dft->n_slots);
        dft->scratch = rbdsp_arena_split(memory, dft->n_slots);
    }
    if (memory->failed) return RBDSP_ERROR_MEMORY;
    rbdsp_fft fft = {0};
    if (ffts->create(ffts->context, dft->fft_length, dft->rows, &fft)) return RBDSP_ERROR_FFT;
    dft->fft = fft;
    if (!fft.execute || !fft.input || !fft.output) return RBDSP_ERROR_FFT;

    if (dft->algorithm == RADER) plan_rader(dft);
    else for (int n = 0; n < length; n++) assign_slot(dft, n, n, n);
    if (dft->algorithm == BLUESTEIN) plan_bluestein(dft);
    return RBDSP_OK;
}

split rbdsp_spectrum_row(const transform *dft, arena *memory)
{
    /* The lowest bin is aligned, since whole-band loops start there. */
    const split row = rbdsp_arena_split(memory, padded(dft->length) + 2 * (size_t)padded(dft->halo));
    return memory->failed ? row : split_at(row, padded(dft->halo) - dft->lowest);
}

/* The forward DFT of in·weight. Returns its rows, interleaved and unpadded; Rader's extra slots go to `extra`. */
static const float *run(const transform *dft, split in, split weight, cplx *extra)
{
    const kernel_table *k = dft->kernels;
    const rbdsp_fft *fft = &dft->fft;
    const int rows = dft->rows, n = dft->fft_length;
    if (dft->algorithm == BLUESTEIN) {
        if (weight.re) k->multiply(in, weight, 0, dft->length, dft->scratch);
        k->pack(weight.re ? dft->scratch : in, dft->chirp, 1, dft->length, dft->roots, fft->input);
        memset(fft->input + 2 * dft->length, 0, 2 * sizeof(float) * (size_t)(n - dft->length));
    } else {
        k->pack(in, weight, rows, dft->row_length, dft->roots, fft->input);
    }
    fft->execute(fft->handle, fft->input, fft->output);
    if (dft->algorithm == DIRECT) return fft->output;

    for (int row = 0; row < rows; row++) k->filter(fft->output + 2 * row * n, dft->response, n, fft->input + 2 * row * n);
    if (dft->algorithm == RADER) {
        /* Column 0 is no power of the root. It adds to every output of its row: to the correlation's mean. */
        cplx column[MAX_ROWS];
        for (int r = 0; r < rows; r++) {
            column[r] = split_get(in, extra_slot(dft, r));
            if (weight.re) column[r] = c_mul(column[r], split_get(weight, extra_slot(dft, r)));
        }
        for (int row = 0; row < rows; row++) {
            cplx sum = column[0];
            for (int r = 1, power = 0; r < rows; r++) {
                power += power + row < rows ? row : row - rows;
                sum = c_add(sum, c_mul(column[r], dft->roots[power]));
            }
            extra[row] = c_add(sum, (cplx){fft->output[2 * row * n], fft->output[2 * row * n + 1]});
            fft->input[2 * row * n] += (float)sum.re;
            fft->input[2 * row * n + 1] += (float)sum.im;
        }
    }
    fft->execute(fft->handle, fft->input, fft->output);
    if (dft->algorithm == RADER) return fft->output;
    k->filter(fft->output, dft->chirp, dft->length, fft->input);
    return fft->input;
}

static void fill_halo(float *bins, int length, int halo)
{
    for (int done = 0; done < halo; done += length) {
        const int count = min_int(length, halo - done);
        memcpy(bins + length + done, bins, sizeof(float) * (size_t)count);
        memcpy(bins - done - count, bins + length - count, sizeof(float) * (size_t)count);
    }
}

void rbdsp_transform_forward(const transform *dft, split in, split weight, split spectrum)
{
    cplx extra[MAX_ROWS];
    const split bins = split_at(spectrum, dft->lowest);
    dft->kernels->gather(run(dft, in, weight, extra), dft->bin_source, NULL, (cplx){1, 0}, dft->length, bins);
    if (dft->algorithm == RADER)
        for (int row = 0; row < dft->rows; row++) split_set(spectrum, dft->index[extra_slot(dft, row)], extra[row]);
    fill_halo(bins.re, dft->length, dft->halo);
    fill_halo(bins.im, dft->length, dft->halo);
}

void rbdsp_transform_inverse(const transform *dft, split in, split weight, split out)
{
    /* Exchanging re and im on both sides of a DFT inverts it. */
    cplx extra[MAX_ROWS];
    const float *result = run(dft, split_swapped(in), (split){0}, extra);
    for (int row = 0; row < dft->rows; row++) {
        const int slot = row * padded(dft->row_length);
        dft->kernels->unpack_swapped(result + 2 * row * dft->row_length, split_at(weight, slot), dft->row_length,
                                     split_at(out, slot));
        if (dft->algorithm != RADER) continue;
        const cplx swapped = {extra[row].im, extra[row].re};
        split_set(out, extra_slot(dft, row), c_mul(swapped, split_get(weight, extra_slot(dft, row))));
    }
}
