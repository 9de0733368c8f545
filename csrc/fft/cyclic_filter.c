#include "cyclic_filter.h"

enum { LEAST_LENGTH = 4 * MAX_LANES };

int rbdsp_cyclic_length(int at_least)
{
    for (int units = max_int(1, (at_least + LEAST_LENGTH - 1) / LEAST_LENGTH);; units++) {
        int rest = units;
        for (int factor = 2; factor <= 5; factor++)
            while (rest % factor == 0) rest /= factor;
        if (rest == 1) return units * LEAST_LENGTH;
    }
}

/* Whatever is no power of four goes first, which leaves a four for last. */
static int next_radix(int n_blocks)
{
    if (n_blocks % 5 == 0) return 5;
    while (n_blocks % 4 == 0) n_blocks /= 4;
    return n_blocks % 6 == 0 ? 6 : n_blocks % 3 == 0 ? 3 : n_blocks == 2 ? 2 : 4;
}

static void plan_passes(cyclic_filter *filter, int length, int lanes, int last_radix, bool prime_factor, arena *memory)
{
    *filter = (cyclic_filter){.length = length, .response = ARENA_ARRAY(memory, float, 2 * (size_t)length)};
    if (prime_factor) filter->passes[filter->n_passes++] = (fft_pass){3, length / lanes / 3, NULL};
    for (int n_blocks = length / lanes / (prime_factor ? 3 : 1); n_blocks > 1;) {
        const int radix = n_blocks == last_radix ? last_radix : next_radix(n_blocks / last_radix * 4);
        const int stride = n_blocks / radix;
        float *twiddles = ARENA_ARRAY(memory, float, 2 * (size_t)(radix - 1) * stride * lanes);
        if (memory->failed) return;
        for (int i = 0; i < stride * lanes; i++)
            for (int r = 1; r < radix; r++)
                block_set(twiddles, (ptrdiff_t)(i / lanes * (radix - 1) + r - 1) * lanes + i % lanes, lanes,
                          phasor(-(double)i * r / (n_blocks * lanes)));
        filter->passes[filter->n_passes++] = (fft_pass){radix, stride, twiddles};
        n_blocks = stride;
    }
}

void rbdsp_correlator_create(cyclic_filter *filter, int length, int lanes, bool any_order, arena *memory)
{
    const bool prime_factor = any_order && length % 3 == 0 && length % 9 != 0;
    plan_passes(filter, length, lanes, lanes == SQUARE_SIDE ? SQUARE_SIDE : 4, prime_factor, memory);
}

/* A third and the rest share no factor, so the correlation is also one in two dimensions, which needs no twiddles. */
int rbdsp_correlator_position(const cyclic_filter *filter, int item)
{
    const int third = filter->length / 3;
    return filter->passes[0].twiddles ? item : item % 3 * third + item % third;
}
