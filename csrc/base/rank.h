/* Order statistics. */
#ifndef RBDSP_RANK_H
#define RBDSP_RANK_H

/* The value with `rank` others below it, by Hoare's selection, which reorders them. None may be NaN. */
static inline float value_of_rank(float *values, int count, int rank)
{
    for (int low = 0, high = count - 1; low < high;) {
        const float pivot = values[rank];
        int i = low, j = high;
        while (i <= j) {
            while (values[i] < pivot) i++;
            while (values[j] > pivot) j--;
            if (i > j) break;
            const float swapped = values[i];
            values[i++] = values[j];
            values[j--] = swapped;
        }
        if (j < rank) low = i;
        if (rank < i) high = j;
    }
    return values[rank];
}

static inline int index_of_greatest(const double *values, int count)
{
    int best = 0;
    for (int n = 1; n < count; n++) best = values[n] > values[best] ? n : best;
    return best;
}

#endif
