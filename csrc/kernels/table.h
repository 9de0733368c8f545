/* The vector loops, one table a SIMD variant. tests/kernels/table.py mirrors the structs and reads the table.
 *
 * A kernel may read and write up to padded(count) items unless its comment says "exactly". Sums cover
 * `count` items exactly. Outputs do not overlap inputs unless the comment allows it. */
#ifndef RBDSP_KERNELS_H
#define RBDSP_KERNELS_H

#include "base/numbers.h"

enum { SQUARE_SIDE = 8, HALF_RUN = 24, HALF_ROOM = 32, HALF_EXACT = 24, HALF_MIDDLE = 48, HALF_TERMS = 4 };
enum { PROFILE_BLOCK = 64, LOBE_CELLS = 256 };
enum { TAPS = 6, TAP_TERMS = 8, MAX_ROWS = 32, MAX_PASSES = 20, GRID_POSITIONS = 5 };

enum { CIRCLE_POINTS_PER_LAG = 16 };

typedef enum {
    SAMPLES_COMPLEX64,  /* (re, im) pairs of float */
    SAMPLES_COMPLEX128, /* (re, im) pairs of double */
    SAMPLES_SPLIT       /* float, the imaginary parts in an array of their own */
} sample_layout;

/* Blocks are complex floats in the layout that a variant computes in: `lanes` real parts, then their
 * imaginary parts. This gives item i's real part. */
static inline ptrdiff_t block_offset(ptrdiff_t i, int lanes) { return 2 * i - (i & (lanes - 1)); }

/* Where interleave_rows puts item i: the order that needs no shuffle across 128-bit lanes. */
static inline int pair_position(int i, int lanes)
{
    const int lane = i & (lanes - 1);
    return i - lane + lane / 2 % 2 * (lanes / 2) + lane / 4 * 2 + lane % 2;
}

typedef struct {
    int radix, stride;     /* the blocks between a butterfly's inputs */
    const float *twiddles; /* (stride, radix − 1) blocks; NULL for a pass that `in_thirds` does instead */
} fft_pass;

/* A cyclic correlation with a fixed sequence h. */
typedef struct {
    int length, n_passes;
    fft_pass passes[MAX_PASSES]; /* the last has stride 1 and radix 4, or SQUARE_SIDE with as many lanes */
    float *response;             /* (length) as blocks */
} cyclic_filter;

/* `rows` rows of `length` items, a multiple of MAX_LANES, then one more column: each row's edge. */
typedef struct {
    int rows, length;
    int in_thirds;            /* if not 0, packing and unpacking also take a DFT across each row's three thirds */
    int row_of[MAX_ROWS];     /* where a column's DFT puts each of its bins */
    float roots[MAX_ROWS][2]; /* exp(−j2π·i/rows) */
} rader_layout;

enum { MOST_AXIS_POINTS = 128 };

/* A short DFT whose matrix is w^(r·k), for a root w of unity. */
typedef struct {
    int points;
    split roots; /* (points/2, root_row_length) for r from 1 and k from 0, up to points/2; then zeros */
} dft_axis;

static inline int root_row_length(int points) { return padded(points / 2 + 3); }

/* A spectrum sampled every half bin, from which TAPS samples give its value at any frequency. */
typedef struct {
    split whole, half;                 /* at bins k and k + 1/2; both point at k = 0 */
    const float (*tap_polynomials)[8]; /* (TAP_TERMS, 8): tap t is Σ_p [p][t]·x^p, x in [-1/2, 1/2] */
} fine_spectrum;

/* What gives a run of half bins from all the whole ones. The HALF_EXACT bins on each side of the run's middle are summed
 * exactly, the next HALF_MIDDLE or so in HALF_TERMS terms, and the rest in the first two of those. */
typedef struct {
    int length;
    float exact[HALF_ROOM + 2 * HALF_EXACT]; /* by rising distance from a whole bin up to a half bin */
    float terms[HALF_TERMS][HALF_ROOM];      /* HALF_ROOM is the run in whole vectors */
    const float *far; /* (HALF_TERMS, padded(length − 2·HALF_EXACT)) each term's share of the bins above the exact ones */
} half_bin_weights;

/* Some neighbouring subcarriers with their pilots divided out, and GRID_POSITIONS array factors over them. */
typedef struct {
    split bins;
    const float *factors[GRID_POSITIONS];
    int count;
} lobe_piece;

/* A user whose Doppler shift adds rim·sinc(x − bin) to each symbol's spectrum at x. */
typedef struct {
    double bin;
    float rim[2][2]; /* (symbol, re and im) */
} leaker;

/* The spectra of one or two symbols, less the leakage of some users. */
typedef struct {
    fine_spectrum symbols[2];
    int n_symbols, length, n_leakers;
    leaker leakers[RBDSP_MAX_TARGETS];
} clean_spectra;

/* 1 for |x| ≤ flat, falling smoothly to 0 at |x| = edge. */
typedef struct {
    float flat, edge;
} bin_window;

/* Over a main lobe's bins z and their symbols, with y = conj(pilots)·z. */
typedef struct {
    float turn_re, turn_im; /* Σ conj(y[i + 1])·y[i] */
    float energy;           /* Σ |z|² */
    int strongest;          /* the i with the largest Σ |y[i]|²/pilot_power[i]², or -1 if all are 0 */
} lobe_sums;

/* Bins around a lobe, and the weights of `count` neighbouring subcarriers that may lie anywhere among them. */
typedef struct {
    split bins, weights;
    int count;
} sliding_lobe;

/* One user's echo over integer subcarrier offsets i: d(i)·exp(j·delay(i)), where the array factor is
 * d = sin(n_tx·φ)/(n_tx·sin φ) at φ = beam(i). Its derivatives are with respect to n_tx·φ. */
typedef struct {
    phase_ramp beam, delay;
    int n_tx;
} echo_shape;

/* Σ w·conj(pilot·exp(j·delay))·Z for the weights w and derivatives of Z named, and the template's energy. */
typedef struct {
    cplx d, d1, d2;    /* w = d, d′, d″ */
    cplx i_d, i_d1;    /* w = i·d, i·d′ */
    cplx ii_d;         /* w = i²·d */
    cplx d_z1, d1_z1;  /* w = d, d′, with dZ/dx */
    cplx i_d_z1, d_z2; /* w = i·d with dZ/dx; w = d with d²Z/dx² */
    double energy[3];  /* Σ |pilot|²·d² and its two derivatives */
} match_sums;

/* The best cell of a grid over beam positions and delays. */
typedef struct {
    float energy;
    int position, delay;
} grid_cell;

/* A DFT of `length` points, a power of two, down every column of a matrix. */
typedef struct {
    int length;
    split roots;             /* (length) exp(−j2π·i/length) */
    const int32_t *reversed; /* (length) each index with its bits reversed */
    float *tiles;            /* (2·MAX_LANES·length) scratch */
} column_plan;

/* Frequencies are whole numbers of "ticks", so that a phase_ramp gives any delay's phase at them exactly. */

/* An antenna's term in a beam: size·exp(j·phase), and the slopes of that phase at the carrier, by u and by range. */
typedef struct {
    phase_ramp phase;
    float size, slope[2];
} antenna_term;

/* The same for evenly spaced antennas of equal size. From its mean, their phase differs by count·half_step times their place, which
 * runs from −1 to 1, and by `bend_rad` times its square. The slopes are those of these two factors. */
typedef struct {
    antenna_term mean;
    int count;
    phase_ramp half_step;
    float tilt_slope[2], bend_rad, bend_slope[2];
} line_term;

/* Each slope grows by the share `squint` a tick, and by `delay_slope` a tick for all antennas alike. */
typedef struct {
    const antenna_term *terms;
    const line_term *lines;
    int n_terms, n_lines;
    float squint, delay_slope[2];
} antenna_sum;

/* Complex numbers at (time, channel, frequency) points, where a tone of unit size has weights[time]·mask[time][frequency]. */
typedef struct {
    split values; /* (n_times, n_channels, stride) */
    int n_times, n_channels, stride;
    const int32_t *ticks; /* (stride) */
    const double *times;  /* (padded(n_times)), as are the weights; the padding is zeros */
    const float *weights;
    const float *mask; /* (n_times, stride), or NULL for ones */
    int is_mirrored;   /* the times are even in number, and they and their weights are symmetric about 0 */
} point_grid;

/* Its phase in turns is time·doppler·(1 + squint·tick). At the middle of its spectrum, that last factor is `ratio`. */
typedef struct {
    double doppler, squint, ratio;
} grid_tone;

/* Memory that will be read soon: `n_rows` runs of `n_lines` cache lines. Fetching it during arithmetic hides its latency. */
typedef struct {
    uintptr_t row; /* the next run's address */
    ptrdiff_t row_bytes;
    int n_rows, n_lines, line;
} fetch_list;
enum { CACHE_LINE_BYTES = 64, SHIFT_TAPS = 32, SHIFT_RUN = 64 };

/* A cell is MAX_LANES Doppler shifts of one point: their real parts, then their imaginary parts. */
enum { CELL_FLOATS = 2 * MAX_LANES, MOST_SCAN_DELAYS = 64, MOST_FACTORED = 64 };

/* One direction's matched filter over delay. Point i goes to place (ticks[i] − ticks[0])·places_per_tick of a transform. */
typedef struct {
    split weights; /* (n_channels, padded(count)) */
    const int32_t *ticks; /* (padded(count)) */
    int count, n_channels;
    float places_per_tick;
    int spreads;         /* whether points fall between places, and are spread on three of them by a quadratic spline */
    int reach;           /* the delays are the transform's bins from −reach to reach */
    const float *scales; /* (2·reach + 1) each delay's power is multiplied by its own */
} beam_filter;

/* The transmit array as a user sees it. Lengths are in element spacings. Antenna a lies x = a − (n_tx − 1)/2 from the
 * middle; its path is s times the range, and exceeds a plane wave's by e. */
typedef struct {
    int n_tx;
    float u, curvature;             /* cos θ, and one over the range */
    phase_ramp phase;               /* over a; the path takes e/2 turns from it */
    float place, place_step;        /* a tap lies at place + a·place_step + e·place_per_path */
    float place_per_path;
    phase_ramp place_ramp;          /* place + a·place_step again, exactly, modulo 1 */
    float by_u[2], by_delay[2];     /* the phase's slopes: [0] + [1]·x/s and [0] + [1]·∂e/∂curvature */
    const float *phase_error, *late; /* (n_tx) in turns, and in any unit; or both NULL */
    float turns_per_late, place_per_late;
} aperture;

typedef struct {
    int lanes;

    /* --- transforms --- */
    /* The largest |x| of exactly `count` floats; not finite if any is not. */
    float (*largest_magnitude)(const float *x, size_t count);
    /* out[i] = factor·interleaved[index[i]]. */
    void (*gather)(const float *interleaved, const int32_t *index, cplx factor, int count, split out);
    /* out = in·weight, into exactly `count` interleaved numbers; here and in the packs, weight.re may be NULL for
     * no weight, and weight.im for a real one. */
    void (*interleave)(split in, split weight, int count, float *out);
    /* out = factor·in, from exactly `count` interleaved numbers; any padding written is zeros. */
    void (*deinterleave)(const float *in, cplx factor, int count, split out);
    /* The same for out = weight·swap(in), where swap exchanges re and im. */
    void (*deinterleave_swapped)(const float *in, split weight, int count, split out);
    /* A DFT down each column of in·weight. */
    void (*pack_columns)(split in, split weight, const rader_layout *layout, float *blocks);
    /* blocks = in·weight·chirp, then zeros up to `length`. The chirp's padding is zeros. */
    void (*pack_blocks)(split in, split weight, split chirp, int count, int length, float *blocks);
    /* out = blocks·chirp, or with a weight, weight·swap(blocks·chirp); weight.re may be NULL. */
    void (*unpack_blocks)(const float *blocks, split chirp, split weight, int count, split out);
    /* out = weight·swap(blocks), for the rows and their edges. */
    void (*unpack_rows)(const float *blocks, const rader_layout *layout, split weight, split out);
    /* Item i of the same becomes interleaved number pair_position(i), in place. */
    void (*interleave_rows)(float *blocks, const rader_layout *layout);
    /* Turns filter->response from h into what cyclic_correlate needs. */
    void (*cyclic_prepare)(const cyclic_filter *filter);
    /* x[q] = e + Σ_p x[p]·h[(p + q) mod length], and e += Σ_p x[p], where e is the item of some blocks whose
     * real part is at `edge`, or 0 if that is NULL. */
    void (*cyclic_correlate)(const cyclic_filter *filter, float *blocks, float *edge);
    /* The same for n_rows rows end to end, whose edges are the n_rows items after them. */
    void (*correlate_rows)(const cyclic_filter *filter, int n_rows, float *blocks);
    /* The DFT down each column of in·weight: exactly `count` items, in matrices of (points, width ≥ MAX_LANES). */
    void (*dft_down_columns)(const dft_axis *axis, split in, split weight, int width, int count, split out);
    /* The DFT along each row of an odd number of points, into interleaved numbers. Both are in the order 0, 1, 2, ...,
     * −1, −2, ... May read and write a vector past `count`. */
    void (*dft_along_rows)(const dft_axis *axis, split in, int count, float *out);

    /* --- rows --- */
    /* out = a·b, or += if `add`; `out` may be `a`. */
    void (*multiply)(split a, split b, int add, int count, split out);
    /* out = base + Σ_i weights[i]·rows[i]; base.re may be NULL, and `out` may be `base`. */
    void (*combine)(split base, const split *rows, const cplx *weights, int n_rows, int count, split out);
    /* out[i] = Σ conj(rows[i])·x over padded(count) items, for up to four rows. */
    void (*correlate)(const split *rows, int n_rows, split x, int count, cplx *out);
    /* out = Σ|a|², Σ|b|², Σ|a|²·|b|² over padded(count) items. */
    void (*power_sums)(split a, split b, int count, double out[3]);

    /* --- peaks --- */
    /* out = |x|², or += if `add`. */
    void (*power)(split x, int add, int count, float *out);
    /* The same for middle·x[i] + side·(x[i − 1] + x[i + 1]). */
    void (*smoothed_power)(split x, float middle, float side, int add, int count, float *out);
    /* out[i] = Σ x[i − reach .. i + reach]. May read a vector further. */
    void (*box_sum)(const float *x, int reach, int count, float *out);
    /* The mean of those x that are at most `ceiling`; 0 if none is. */
    float (*mean_below)(const float *x, float ceiling, int count);
    /* The index of the largest x[i] above (base + bound[i])², or -1; `bound` may be NULL. */
    int (*strongest)(const float *x, const float *bound, float base, int count);
    /* Lists where each vector starts in which some x is above base², and sets a vector of `bound` to `base` for each.
     * Returns their number. `starts` has room for one more than there are vectors. */
    int (*list_above)(const float *x, float base, int count, int32_t *starts, float *bound);
    /* Over those vectors alone: bound += scale·envelope, then the index of the largest x above its bound², or -1. */
    int (*raise_bound)(const float *x, int count, const int32_t *starts, int n_starts, const float *envelope, float scale,
                       float *bound);

    /* --- a few bins around a peak --- */
    /* out[i] = Z(middle − HALF_RUN/2 + i + 1/2) + (−1)^i·constant, for exactly HALF_RUN items. `whole` points at bin 0. */
    void (*half_bin_run)(const half_bin_weights *weights, split whole, int middle, cplx constant, split out);
    /* out[i] = Z(first + i). */
    void (*resample)(const fine_spectrum *spectrum, double first, int count, split out);
    /* out[symbol][i] = Z(first + i). */
    void (*resample_clean)(const clean_spectra *spectra, double first, int count, const split *out);
    /* P(x) = Σ_symbols |Z(x)|², or with a blend |Σ_symbols blend[symbol]·Z(x)|², at x = middle + i + g/4 for
     * −reach ≤ i < reach and g < 4. *centre is the centroid under `centring` of the even g, held within ±leeway
     * of `middle`. Returns Σ P(x)·gathering(x − centre)·exp(j2π·x). `scratch` holds 4·padded(2·reach). */
    cplx (*doppler_scan)(const clean_spectra *spectra, const cplx *blend, int middle, int reach, bin_window centring,
                         float leeway, bin_window gathering, float *scratch, double *centre);
    /* With x = offset + i: out = Σ (−1)^i·window(x)·z, Σ (−1)^i·window(x)·x·z. */
    void (*window_edge)(split z, float offset, bin_window window, int count, cplx out[2]);
    /* With y = conj(pilots)·z for each of two symbols: energy = Σ |y|². Returns Σ conj(y[0])·y[1]. */
    cplx (*compare_symbols)(const split *z, const split *pilots, int count, double energy[2]);
    /* Reads one item further than other kernels do. */
    void (*read_lobe)(const split *z, const split *pilots, int n_symbols, const float *pilot_power, int count,
                      lobe_sums *out);
    /* For each shift n < n_shifts, with y[i] = weights[i]·bins[n + i]: turns[n] is the principal lag-th root of the phase
     * of Σ_lobes Σ_i conj(y[i + lag])·y[i], and sizes[n] = Σ_lobes |Σ_i y[i]·turns[n]^i|. */
    void (*slide_lobes)(const sliding_lobe *lobes, int n_lobes, int lag, int n_shifts, float *sizes, split turns);

    /* --- ML's short path --- */
    /* The largest (Σ_pieces |Σ_i factors[p][i]·bins[i]·turns[i][n]|)²·weights[p][by_delay ? n : 0], to 3e-5, for
     * n < n_delays: a multiple of the lanes that makes at most LOBE_CELLS cells. */
    grid_cell (*lobe_grid)(const lobe_piece *pieces, int n_pieces, const float *const *weights, int by_delay, split turns,
                           int n_delays);
    /* out[i] = d(i), the array factor at φ = beam(i). Returns Σ lit·d². */
    float (*array_factors)(phase_ramp beam, int n_tx, const float *lit, int count, float *out);
    /* With i = first + s and p = pilots[s]·d(i)·exp(j·delay(i)): out[s] = conj(p)·bins[s]/power[s] to about 1e-3, then
     * zeros up to a multiple of PROFILE_BLOCK. Returns Σ |p|²/power. `power` may be NULL, and `out` may be `bins`. */
    float (*despread_band)(const echo_shape *shape, int first, split bins, split pilots, const float *power, int count,
                           split out);
    /* out[i] = x[2·i] + x[2·i + 1]. Both end in zeros up to a multiple of PROFILE_BLOCK, and `out` may be `x`. */
    void (*add_pairs)(split x, int count, split out);
    /* out[4·j + i] = Σ conj(a[i])·b[j] over padded(count) items, for four rows of each; `b` may be `a`. */
    void (*correlate_fours)(const split *a, const split *b, int count, cplx *out);
    /* Inverts a positive definite (n, padded(n)) matrix in place. Returns the least pivot, or 0 if it failed. */
    float (*invert)(float *matrix, int n);

    /* --- the angle solvers --- */
    /* Copies exactly `count` samples from the `first` to two rows of double, and pads those with zeros to a multiple of
     * MAX_LANES/2. `layout` is a sample_layout, and `imaginary` serves the split one. */
    void (*widen)(int layout, const void *samples, const float *imaginary, size_t first, size_t count, double *real_row,
                  double *imaginary_row);
    /* Adds YYᴴ to the upper triangle. `block` has such a real and an imaginary row for each of n antennas, and two of
     * zeros if n is odd. */
    void (*add_covariance)(const double *block, ptrdiff_t n, ptrdiff_t length, cplx *covariance);
    /* Samples lags[0] + 2·Re Σ lags[l]·exp(jlω) at n·CIRCLE_POINTS_PER_LAG points around the circle, in units of
     * lags[0] > 0, given cos ω and sin ω on the upper half. It also sets grid[−1] and the item past the end. Lists the
     * samples near which the highest peak may lie, and returns their number. */
    int (*polynomial_peaks)(const cplx *lags, int n, const float *cosines, const float *sines, float *grid, int *peaks);

    /* --- the exact model --- */
    /* out[s] = mask[s]·exp(j·ramp(index[s])). */
    void (*phasors)(phase_ramp ramp, const int32_t *index, const float *mask, int count, split out);
    /* With i = index[s] − origin and p = pilots[s]·exp(j·delay(i)): out[0] = p·d, and if n_out is 3,
     * out[1] = p·d′·(slope + i·slope_step) and out[2] = −j2π·i·p·d. With `antennas`, d is instead the mean
     * of exp(j·antennas[a](i)) over n_tx antennas, of which the ideal array is a special case. */
    void (*echo_spectrum)(const echo_shape *shape, const phase_ramp *antennas, split pilots,
                          const int32_t *index, int origin, float slope, float slope_step, int count,
                          int n_out, const split *out);
    /* The sums over i from `first`, with Z(i) = spectrum(shift + i) and pilots[0] at i = 0. */
    void (*match)(const echo_shape *shape, const fine_spectrum *spectrum, double shift, split pilots,
                  int first, int count, match_sums *out);
    /* out[n] = |Σ_i x[i]·exp(j2π·i·(first + n·step))|², for n < n_out. x is zero from `count` up to a
     * multiple of 64. */
    void (*delay_profile)(split x, int count, double first, double step, int n_out, float *out);
    /* The same sums themselves. */
    void (*delay_response)(split x, int count, double first, double step, int n_out, split out);
    /* The largest |Σ_i d_p(i)·x[i]·exp(j2π·i·n/n_delays)|²/Σ_i d_p(i)²·power[i], over GRID_POSITIONS array
     * factors d_p at φ = beams[p](i), and n < n_delays. `scratch` holds 2·GRID_POSITIONS·padded(count). */
    grid_cell (*grid_search)(split x, const float *power, int count, const phase_ramp *beams, int n_tx,
                             int n_delays, float *scratch);

    /* --- unsorted and column transforms; see fft/scrambled.h. fft->response is their scratch --- */
    /* weight.re may be NULL, and `add` is then 0. */
    void (*scramble)(const cyclic_filter *fft, split in, int count, split weight, int add, split out);
    void (*unscramble)(const cyclic_filter *fft, split in, split weight, int count, split out);
    /* Row i of `out` is bin first_bin + i. Rows are `width` apart, a multiple of MAX_LANES, and `out` may be `in`. */
    void (*transform_columns)(const column_plan *plan, split in, int n_rows, int width, int first_bin, int n_bins,
                              split out);

    /* --- the physical model --- */
    /* Each antenna's tap: its place as start + fraction, with |fraction| ≤ 1/2, and three rows of weights: exp(j·phase)
     * over n_tx, and its slopes by u and by delay. */
    void (*aim_taps)(const aperture *array, int32_t *start, float *fraction, const split *weights);
    /* out[row][start[tap] + t] += weights[row][tap]·Σ_p polynomials[p][t]·fraction[tap]^p, for t < 8. */
    void (*spread_taps)(const float *polynomials, const int32_t *start, const float *fraction, const split *weights,
                        int n_taps, int n_rows, const split *out);
    /* out[i·n_rows + r] = rows[r][i], for i < count. It may write n_rows·padded(count) items. */
    void (*interleave_offsets)(const split *rows, int n_rows, int count, split out);
    /* out[i] = Z(first + i), and slope[i] = dZ/dx there. */
    void (*resample_slope)(const fine_spectrum *spectrum, double first, int count, split out, split slope);

    /* --- any array, on a grid of points. Counts of points are multiples of MAX_LANES. --- */
    /* out = direct·x + mirrored·conj(x) for x = from[i·stride] − background[i], into exactly `count` interleaved numbers.
     * `from` holds complex floats or pairs of int16, and `background` may be NULL. The samples `ahead` further on are fetched. */
    void (*load_samples)(const void *from, int is_int16, ptrdiff_t stride, int count, ptrdiff_t ahead, const float *background,
                         cplx direct, cplx mirrored, float *out);
    /* out[i] = Σ taps[k]·in[i + k] over SHIFT_TAPS real taps, for interleaved numbers and a `count` that is a multiple of
     * SHIFT_RUN. */
    void (*filter_samples)(const float *in, const float *taps, int count, float *out);
    /* out = in·weight, from exactly `count` interleaved numbers, into exactly as many. */
    void (*despread)(const float *in, split weight, int count, split out);
    /* The real product out = left·right, of (n_rows, n_inner) and (n_inner, width). It works off part of `ahead` meanwhile. */
    void (*project)(const float *left, ptrdiff_t left_stride, int n_rows, int n_inner, const float *right,
                    ptrdiff_t right_stride, int width, float *out, ptrdiff_t out_stride, fetch_list *ahead);
    /* out = in·exp(j·phase(ticks))·(level + j·tilt·ticks), or += if `add`; `out` may be `in`. */
    void (*turn)(split in, const int32_t *ticks, phase_ramp phase, cplx level, float tilt, int add, int count, split out);
    /* Three rows: the sum of the terms, and its slopes by u and by range. Unless `factor` is NULL, product_rule() follows. */
    void (*sum_terms)(const antenna_sum *sum, const int32_t *ticks, int count, const split *factor, split gain, const split *out);
    /* The product of a value with its two slopes, another such, and `gain` unless its .re is NULL; `out` may be either. */
    void (*product_rule)(const split *a, const split *b, split gain, int count, const split *out);
    /* Two rows over time: the tone at its ratio, and its slope by Doppler shift; projected off the weights if `removes_static`. */
    void (*tone_rows)(const point_grid *grid, const grid_tone *tone, int removes_static, const split *rows);
    /* values −= gain·tone·spectrum[channel]. */
    void (*subtract_tone)(const point_grid *grid, const grid_tone *tone, cplx gain, split spectrum);
    /* The sum over time of conj(tone)·values, and its slope by Doppler shift: (n_channels, stride) each. Where the band turns a
     * tone by under 0.04 rad, it is taken at its ratio. */
    void (*gather_tone)(const point_grid *grid, const grid_tone *tone, split sum, split slope);
    /* Returns the energy of the values, after projecting them off the tone of phase 0 if `removes_static`. */
    double (*filter_static)(const point_grid *grid, int removes_static);
    /* cells[i][channel] (+)= the sums over time of conj(tone)·values for first ≤ i < first + count, a multiple of 4. Here
     * phases[p] runs over a cell's lanes, of which only those in `lanes` are counted. There are at most 64 times, and no mask. */
    void (*doppler_cells)(const point_grid *grid, const phase_ramp *phases, unsigned lanes, int first, int count, int add,
                          float *cells);
    /* For each lane, times its scale: the greatest scaled power over delay and the energy of the weighted points; and the delay
     * that has that power. If no lane's could pass `floor`, the powers are only upper bounds. Returns the greatest. */
    float (*scan_beam)(const beam_filter *beam, const column_plan *plan, const float *cells, const float *lane_scales, float floor,
                       float *power, float *delay, float *energy);
    /* out[n] = Σ in·exp(j·(first + n·step)(ticks)), for n < n_out ≤ MOST_SCAN_DELAYS. */
    void (*scan_delays)(split in, const int32_t *ticks, int count, phase_ramp first, phase_ramp step, int n_out, cplx *out);
    /* out[4·i + j] = Σ conj(a[i])·b[j], for i and j below n_rows, which is 2, 3 or 4. It is quicker if `b` is `a`. */
    void (*cross_products)(const split *a, const split *b, int n_rows, int count, cplx *out);
    /* As rbdsp_ldl_factor(), for n ≤ MOST_FACTORED. It may overwrite the upper triangle, and rewrites MAX_LANES items past the end.
     */
    int (*factor_ldl)(double *matrix, int n, double least_share);
    /* Solves L·y = x in place, for the (n, MAX_LANES) columns x, whose rows before `first` are zeros. */
    void (*forward_columns)(const double *factor, int n, int first, double *columns);
} kernel_table;

/* `simd` is a variant that runs here. */
const kernel_table *rbdsp_kernels(rbdsp_simd simd);

#endif
