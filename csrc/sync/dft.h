/* An in-place DFT of any length in natural order, with time and frequency both counted from the middle. */
#ifndef RBDSP_SYNC_DFT_H
#define RBDSP_SYNC_DFT_H

#include "fft/transform.h"

typedef struct {
    int length, lowest; /* indices run from lowest = −(length/2) to lowest + length − 1 */
    split at;           /* the values, pointing at index 0 */
    split slots;
    transform plan;
    work_meter work;
} centred_dft;

int rbdsp_centred_create(centred_dft *dft, int length, const kernel_table *kernels, const rbdsp_fft_provider *ffts,
                     arena *memory);
void rbdsp_centred_clear(const centred_dft *dft);

/* Neither is normalised. */
void rbdsp_centred_forward(const centred_dft *dft);
void rbdsp_centred_inverse(const centred_dft *dft);

/* The next 2ᵏ times 1, 5/4 or 3/2. */
int rbdsp_fast_length(int least);

/* The index that `index` aliases to. */
static inline int dft_index(const centred_dft *dft, int64_t index)
{
    const int from_lowest = (int)((index - dft->lowest) % dft->length);
    return dft->lowest + (from_lowest < 0 ? from_lowest + dft->length : from_lowest);
}

#endif
