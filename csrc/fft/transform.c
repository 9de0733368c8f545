/* Rader's and Bluestein's algorithms both turn the DFT into a cyclic correlation, in which input and output
 * share one order. */
#include "transform.h"

#include <stdbool.h>
#include <string.h>

#include "cyclic_filter.h"

/* The work of FFTW or Rader's algorithm, and of Bluestein's, over length·log2(length). */
#define FAST_COST 0.7
#define BLUESTEIN_COST 2.0

static int largest_prime_factor(int n)
{
    int factor = 2;
    while (factor * factor <= n) {
        if (n % factor) factor++;
        else n /= factor;
    }
    return n;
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
    const double operations = dft->length * log2(dft->length);
    dft->n_slots = padded(dft->length);
    dft->cost = FAST_COST * operations;
    if (prime <= 13) {
        dft->algorithm = DIRECT;
    } else if (rbdsp_cyclic_length(prime - 1) == prime - 1 && rows <= MAX_ROWS) {
        dft->algorithm = RADER;
        dft->layout = (rader_layout){.rows = rows, .length = prime - 1};
    } else {
        const double factored_cost = rbdsp_factored_split(&dft->factors, dft->length);
        dft->cost = smaller(factored_cost, BLUESTEIN_COST * operations);
        dft->algorithm = dft->cost == factored_cost ? FACTORED : BLUESTEIN;
    }
}

static void assign_slot(transform *dft, int slot, int64_t residue)
{
    const int sample = (int)((residue - dft->lowest) % dft->length);
    dft->index[slot] = sample + dft->lowest;
    dft->sample[slot] = sample;
    dft->mask[slot] = 1;
}

static bool is_shuffled(const transform *dft) { return dft->algorithm == RADER || dft->algorithm == FACTORED; }

/* Once the slots are assigned. */
static int locate_bins(transform *dft, arena *memory)
{
    const int n_bins = dft->length + 2 * dft->halo;
    int32_t *bin_slot = ARENA_ARRAY(memory, int32_t, n_bins);
    if (memory->failed) return RBDSP_ERROR_MEMORY;
    dft->bin_slot = bin_slot + dft->halo - dft->lowest;
    for (int slot = 0; slot < dft->length; slot++)
        for (int at = (dft->sample[slot] + dft->halo) % dft->length; at < n_bins; at += dft->length)
            bin_slot[at] = dft->algorithm == RADER ? pair_position(slot, dft->kernels->lanes) : slot;
    return RBDSP_OK;
}

static void release_fft(void *provider, void *fft)
{
    const rbdsp_fft_provider *ffts = provider;
    if (ffts->destroy) ffts->destroy(ffts->context, fft);
}

static int plan_direct(transform *dft, const rbdsp_fft_provider *ffts, arena *memory)
{
    for (int n = 0; n < dft->length; n++) assign_slot(dft, n, n);
    rbdsp_fft fft = {0};
    if (ffts->create(ffts->context, dft->length, 1, &fft)) return RBDSP_ERROR_FFT;
    dft->fft = fft;
    rbdsp_arena_defer(memory, release_fft, (void *)ffts, &dft->fft);
    return fft.execute && fft.input && fft.output ? RBDSP_OK : RBDSP_ERROR_FFT;
}

/* With n = prime·row + rows·column for time and frequency alike, the DFT splits with no twiddle factors.
 * Columns go by the powers of a primitive root; column 0, which is none of them, is the edge. */
static int plan_rader(transform *dft, arena *memory)
{
    rader_layout *layout = &dft->layout;
    const int prime = layout->length + 1, rows = layout->rows, root = primitive_root(prime);
    rbdsp_correlator_create(&dft->filter, layout->length, dft->kernels->lanes, true, memory);
    dft->blocks = ARENA_ARRAY(memory, float, 2 * (size_t)dft->n_slots);
    if (memory->failed) return RBDSP_ERROR_MEMORY;
    layout->in_thirds = !dft->filter.passes[0].twiddles;
    for (int row = 0; row < rows; row++) {
        const cplx power = phasor(-(double)row / rows);
        layout->roots[row][0] = (float)power.re;
        layout->roots[row][1] = (float)power.im;
        layout->row_of[row * prime % rows] = row;
        assign_slot(dft, rows * layout->length + row, (int64_t)prime * row);
    }
    int64_t column = 1;
    for (int power = 0; power < layout->length; power++, column = column * root % prime) {
        const int p = rbdsp_correlator_position(&dft->filter, power);
        for (int row = 0; row < rows; row++)
            assign_slot(dft, row * layout->length + p, (int64_t)prime * row + rows * column);
        block_set(dft->filter.response, p, dft->kernels->lanes, phasor(-(double)(rows * column % prime) / prime));
    }
    dft->kernels->cyclic_prepare(&dft->filter);
    return locate_bins(dft, memory);
}

static int plan_factored(transform *dft, arena *memory)
{
    rbdsp_factored_create(&dft->factors, memory);
    dft->blocks = ARENA_ARRAY(memory, float, 2 * ((size_t)dft->length + MAX_LANES));
    for (int slot = 0; slot < dft->length; slot++) assign_slot(dft, slot, rbdsp_factored_index(&dft->factors, slot));
    return locate_bins(dft, memory);
}

static cplx chirp_at(int64_t n, int length) { return phasor((double)(n * n % (2 * length)) / (2 * length)); }

/* n·k = ((n + k)² − n² − k²)/2 */
static int plan_bluestein(transform *dft, arena *memory)
{
    const int length = rbdsp_cyclic_length(2 * dft->length - 1);
    rbdsp_correlator_create(&dft->filter, length, dft->kernels->lanes, false, memory);
    dft->blocks = ARENA_ARRAY(memory, float, 2 * (size_t)length);
    dft->chirp = rbdsp_arena_split(memory, dft->n_slots);
    if (memory->failed) return RBDSP_ERROR_MEMORY;
    for (int slot = 0; slot < dft->length; slot++) {
        assign_slot(dft, slot, slot + dft->lowest);
        split_set(dft->chirp, slot, chirp_at(slot + dft->lowest, dft->length));
    }
    for (int i = 0; i < length; i++)
        block_set(dft->filter.response, i, dft->kernels->lanes, c_conj(chirp_at(i + 2 * dft->lowest, dft->length)));
    dft->kernels->cyclic_prepare(&dft->filter);
    return RBDSP_OK;
}

int rbdsp_transform_create(transform *dft, int length, int halo, const kernel_table *kernels,
                           const rbdsp_fft_provider *ffts, arena *memory, work_meter *work)
{
    *dft = (transform){.length = length, .lowest = -(length / 2), .halo = halo, .kernels = kernels, .work = work};
    choose_algorithm(dft);
    dft->index = ARENA_ARRAY(memory, int32_t, dft->n_slots);
    dft->sample = ARENA_ARRAY(memory, int32_t, dft->n_slots);
    dft->runs = ARENA_ARRAY(memory, int64_t, 2);
    dft->mask = ARENA_ARRAY(memory, float, dft->n_slots);
    if (memory->failed) return RBDSP_ERROR_MEMORY;
    if (dft->algorithm == DIRECT) return plan_direct(dft, ffts, memory);
    if (dft->algorithm == FACTORED) return plan_factored(dft, memory);
    return dft->algorithm == RADER ? plan_rader(dft, memory) : plan_bluestein(dft, memory);
}

split rbdsp_spectrum_row(const transform *dft, arena *memory)
{
    /* The lowest bin is aligned, since whole-band loops start there. */
    const split row = rbdsp_arena_split(memory, padded(dft->length) + 2 * (size_t)padded(dft->halo));
    return memory->failed ? row : split_at(row, padded(dft->halo) - dft->lowest);
}

/* out[i] = factor·in[(first + i) mod length] */
static void deinterleave_from(const transform *dft, const float *in, int first, cplx factor, split out)
{
    dft->kernels->deinterleave(in + 2 * first, factor, dft->length - first, out);
    dft->kernels->deinterleave(in, factor, first, split_at(out, dft->length - first));
}

void rbdsp_transform_load(const transform *dft, const float *samples, cplx factor, split out)
{
    if (!is_shuffled(dft)) {
        deinterleave_from(dft, samples, dft->sample[0], factor, out);
        return;
    }
    dft->kernels->gather(samples, dft->sample, factor, dft->length, out);
    memset(out.re + dft->length, 0, sizeof(float) * MAX_LANES);
    memset(out.im + dft->length, 0, sizeof(float) * MAX_LANES);
}

void rbdsp_transform_load_product(const transform *dft, split samples, split weight, float *scratch, split out)
{
    const int first = dft->sample[0], rest = dft->length - first;
    if (is_shuffled(dft) || first % MAX_LANES || rest % MAX_LANES) {
        dft->kernels->interleave(samples, weight, dft->length, scratch);
        rbdsp_transform_load(dft, scratch, (cplx){1, 0}, out);
        return;
    }
    dft->kernels->multiply(split_at(samples, first), split_at(weight, first), 0, rest, out);
    dft->kernels->multiply(samples, weight, 0, first, split_at(out, rest));
}

/* The forward DFT of in·weight, in slot order: into the FFT's output, or else into the blocks. */
static void run(const transform *dft, split in, split weight)
{
    const kernel_table *k = dft->kernels;
    charge(dft->work, dft->cost);
    if (dft->algorithm == DIRECT) {
        k->interleave(in, weight, dft->length, dft->fft.input);
        dft->fft.execute(dft->fft.handle, dft->fft.input, dft->fft.output);
    } else if (dft->algorithm == BLUESTEIN) {
        k->pack_blocks(in, weight, dft->chirp, dft->length, dft->filter.length, dft->blocks);
        k->cyclic_correlate(&dft->filter, dft->blocks, NULL);
    } else if (dft->algorithm == FACTORED) {
        rbdsp_factored_run(&dft->factors, k, in, weight, dft->blocks);
    } else {
        k->pack_columns(in, weight, &dft->layout, dft->blocks);
        k->correlate_rows(&dft->filter, dft->layout.rows, dft->blocks);
    }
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
    const kernel_table *k = dft->kernels;
    const split bins = split_at(spectrum, dft->lowest);
    dft->runs[0]++;
    run(dft, in, weight);
    if (dft->algorithm == DIRECT) {
        deinterleave_from(dft, dft->fft.output, dft->length + dft->lowest, (cplx){1, 0}, bins);
    } else if (dft->algorithm == BLUESTEIN) {
        k->unpack_blocks(dft->blocks, dft->chirp, (split){0}, dft->length, bins);
    } else {
        if (dft->algorithm == RADER) k->interleave_rows(dft->blocks, &dft->layout);
        k->gather(dft->blocks, dft->bin_slot + dft->lowest, (cplx){1, 0}, dft->length, bins);
    }
    fill_halo(bins.re, dft->length, dft->halo);
    fill_halo(bins.im, dft->length, dft->halo);
    charge(dft->work, dft->length);
}

void rbdsp_transform_forward_near(const transform *dft, split in, split weight, const int *centres, int n_centres,
                                  int reach, split spectrum)
{
    /* Only a shuffled order makes a bin costly to read. */
    if (!is_shuffled(dft) || 2 * reach * n_centres > dft->length || reach + MAX_LANES > dft->halo) {
        rbdsp_transform_forward(dft, in, weight, spectrum);
        return;
    }
    dft->runs[0]++;
    run(dft, in, weight);
    if (dft->algorithm == RADER) dft->kernels->interleave_rows(dft->blocks, &dft->layout);
    for (int i = 0; i < n_centres; i++)
        dft->kernels->gather(dft->blocks, dft->bin_slot + centres[i] - reach, (cplx){1, 0}, 2 * reach,
                             split_at(spectrum, centres[i] - reach));
}

/* Exchanging re and im on both sides of a DFT inverts it. */
static void run_swapped(const transform *dft, split in, split before, split after, split out)
{
    run(dft, split_swapped(in), before);
    if (dft->algorithm == DIRECT || dft->algorithm == FACTORED) {
        dft->kernels->deinterleave_swapped(dft->algorithm == DIRECT ? dft->fft.output : dft->blocks, after, dft->length, out);
    } else if (dft->algorithm == BLUESTEIN) {
        dft->kernels->unpack_blocks(dft->blocks, dft->chirp, after, dft->length, out);
    } else {
        dft->kernels->unpack_rows(dft->blocks, &dft->layout, after, out);
    }
}

void rbdsp_transform_inverse(const transform *dft, split in, split weight, split out)
{
    rbdsp_transform_inverse_of(dft, in, (split){0}, weight, out);
}

void rbdsp_transform_inverse_of(const transform *dft, split in, split before, split after, split out)
{
    dft->runs[1]++;
    run_swapped(dft, in, before, after, out);
}

void rbdsp_transform_to_slots(const transform *dft, split in, split before, split after, split out)
{
    dft->runs[0]++;
    run_swapped(dft, split_swapped(in), before, after, split_swapped(out));
}
