#include "half_bins.h"

/* Below this, the stretches that need all four terms overlap, and a transform is cheap anyway. */
enum { LEAST_LENGTH = 4 * HALF_EXACT + 2 * HALF_MIDDLE };
/* A run's work, in the units of base/work.h, as timed beside the transforms. */
#define EXACT_COST 250
#define COST_PER_BIN 0.35

/* A whole bin's weight in the half bin x bins above it, less the sign sin(πx) and, for an even length, a constant. */
static double unsigned_kernel(double x, int length)
{
    const cplx turn = phasor(x / (2 * length));
    return (length % 2 ? 1 : turn.re) / (length * turn.im);
}

static double sign_of(int power) { return power % 2 ? -1 : 1; }

void rbdsp_half_bins_create(half_bin_plan *plan, const transform *dft, arena *memory)
{
    const int length = dft->length, n_far = length - 2 * HALF_EXACT;
    const double radius = (HALF_RUN - 1) / 2.0;
    half_bin_weights *weights = &plan->weights;
    *plan = (half_bin_plan){.run_cost = INFINITY};
    if (length < LEAST_LENGTH) return;
    float *far = ARENA_ARRAY(memory, float, HALF_TERMS * (size_t)padded(n_far));
    if (memory->failed) return;
    plan->run_cost = EXACT_COST + COST_PER_BIN * length;
    while (dft->sample[plan->first_slot] != 0) plan->first_slot++;
    weights->length = length;
    weights->far = far;
    for (int i = 0; i < HALF_RUN + 2 * HALF_EXACT - 1; i++) {
        const int distance = i - (HALF_RUN / 2 + HALF_EXACT - 1);
        weights->exact[i] = (float)(sign_of(distance) * unsigned_kernel(distance + 0.5, length));
    }
    for (int term = 0; term < HALF_TERMS; term++)
        for (int j = 0; j < HALF_RUN; j++)
            weights->terms[term][j] = (float)(sign_of(j) * cos(term * acos((j - radius) / radius)));
    for (int node = 0; node < HALF_TERMS; node++) {
        const double turns = (node + 0.5) / (2 * HALF_TERMS), x = radius * phasor(turns).re;
        for (int term = 0; term < HALF_TERMS; term++) {
            const double share = (term ? 2.0 : 1.0) / HALF_TERMS * phasor(term * turns).re;
            for (int i = 0; i < n_far; i++)
                far[term * padded(n_far) + i] += (float)(share * sign_of(i) * unsigned_kernel(x - HALF_EXACT - i, length));
        }
    }
}

void rbdsp_half_bins_fill(const half_bin_plan *plan, const interpolator *taps, const transform *dft, split samples,
                          const int *centres, int n_centres, int reach, const fine_spectrum *spectrum)
{
    const int n_runs = (2 * reach + HALF_RUN - 1) / HALF_RUN, last = max_int(0, reach - HALF_RUN / 2);
    const double cost = plan->run_cost * n_runs * n_centres;
    if (!(cost < dft->cost) || last + HALF_EXACT > dft->halo) {
        rbdsp_transform_forward_near(dft, samples, taps->half_weight, centres, n_centres, reach, spectrum->half);
        return;
    }
    charge(dft->work, cost);
    /* With an even length the first sample has no mirror image, and leaves the kernel an imaginary constant. */
    const double unpaired = dft->length % 2 ? 0 : taps->whole_weight.re[plan->first_slot];
    const cplx constant = c_times_j(split_get(samples, plan->first_slot), unpaired);
    for (int i = 0; i < n_centres; i++)
        for (int run = 0; run < n_runs; run++) {
            const int middle = centres[i] + min_int(run * HALF_RUN - last, last);
            dft->kernels->half_bin_run(&plan->weights, spectrum->whole, middle, c_scale(constant, sign_of(middle)),
                                       split_at(spectrum->half, middle - HALF_RUN / 2));
        }
}
