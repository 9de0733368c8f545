/* The twins of rbdsp/pilots.py, which says where the recommended pattern comes from. */
#include "rbdsp_pilots.h"

#include "base/numbers.h"

enum { PATTERN_LENGTH = 32, PATTERN_STEPS = 64 /* in a turn */, PATTERN_SHIFT = 13 /* from symbol to symbol */ };

static const unsigned char PATTERN[PATTERN_LENGTH] = {0,  23, 59, 18, 14, 34, 38, 34, 58, 20, 20, 35, 11, 44, 19, 8,
                                                      52, 20, 13, 13, 47, 62, 16, 50, 2,  51, 32, 30, 5,  5,  3,  61};

static int is_grid(int n_symbols, int n_subcarriers, const double *pilots)
{
    return pilots && n_symbols >= 1 && n_subcarriers >= 1;
}

int rbdsp_pilots_ones(int n_symbols, int n_subcarriers, double *pilots)
{
    if (!is_grid(n_symbols, n_subcarriers, pilots)) return RBDSP_ERROR_ARGUMENT;
    for (size_t i = 0; i < (size_t)n_symbols * (size_t)n_subcarriers; i++) pilots[2 * i] = 1, pilots[2 * i + 1] = 0;
    return RBDSP_OK;
}

static uint64_t splitmix64(uint64_t *state)
{
    uint64_t word = *state += 0x9E3779B97F4A7C15u;
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9u;
    word = (word ^ word >> 27) * 0x94D049BB133111EBu;
    return word ^ word >> 31;
}

int rbdsp_pilots_qpsk(int n_symbols, int n_subcarriers, uint64_t seed, double *pilots)
{
    if (!is_grid(n_symbols, n_subcarriers, pilots)) return RBDSP_ERROR_ARGUMENT;
    for (size_t i = 0; i < (size_t)n_symbols * (size_t)n_subcarriers; i++) {
        const int quadrant = (int)(splitmix64(&seed) >> 62);
        pilots[2 * i] = quadrant == 0 || quadrant == 3 ? sqrt(0.5) : -sqrt(0.5);
        pilots[2 * i + 1] = quadrant < 2 ? sqrt(0.5) : -sqrt(0.5);
    }
    return RBDSP_OK;
}

int rbdsp_pilots_recommended(int n_symbols, int n_subcarriers, double *pilots)
{
    if (!is_grid(n_symbols, n_subcarriers, pilots)) return RBDSP_ERROR_ARGUMENT;
    const int64_t turn = (int64_t)PATTERN_STEPS * n_subcarriers;
    for (int64_t symbol = 0; symbol < n_symbols; symbol++)
        for (int64_t m = 0; m < n_subcarriers; m++) {
            const int64_t pattern = PATTERN[(m + PATTERN_SHIFT * symbol) % PATTERN_LENGTH];
            const double phase_rad = TWO_PI * (double)((pattern * n_subcarriers + m * m) % turn) / (double)turn;
            *pilots++ = cos(phase_rad);
            *pilots++ = sin(phase_rad);
        }
    return RBDSP_OK;
}
