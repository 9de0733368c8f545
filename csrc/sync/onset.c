/* Where a burst crosses a threshold depends on its strength, and on what follows. So the taps near the rise are taken
 * for noise plus Gaussian paths at every delay from an onset on, each as strong as the response is there, and the
 * likeliest onset is chosen. One too late leaves energy unexplained; one too early pays for paths that it does not need. */
#include "onset.h"

/* Cells from the rise: the taps used, and the onsets tried. A strong burst rises long before its first path. */
#define FIRST_TAP_CELL (-6.0)
#define LAST_TAP_CELL 11.0
#define EARLIEST_CELL (-3.0)
#define LATEST_CELL 7.0
#define STEP_CELLS 0.125
/* A path's expected power is the most that the response has within this many cells after it. */
#define ENVELOPE_CELLS 2.0
/* A radio's own filters ring before a path; this much of the strongest tap nearby counts as noise. */
#define RINGING 1e-5
/* Noise has the pulse's own correlation, but for this white share, which keeps the covariance invertible. */
#define WHITE_SHARE 0.1

enum { MAX_TAPS = 36 }; /* at more than one in a cell */

typedef struct {
    int n, first, stride;
    double covariance[MAX_TAPS][MAX_TAPS]; /* the lower triangle */
} tap_model;

static double strongest_between(const impulse_response *h, const sample_buffer *s, double from, double to)
{
    double strongest = 0;
    for (int i = max_int(0, nearest_int(from)); i <= min_int(nearest_int(to), h->length - 1); i++) {
        double power = 0;
        for (int r = 0; r < s->n_watched; r++) power += c_power(split_get(h->taps, (ptrdiff_t)r * h->length + i));
        strongest = larger(strongest, power);
    }
    return strongest;
}

static void add_path(tap_model *model, const sample_buffer *s, double delay, double power)
{
    double pulse[MAX_TAPS];
    for (int i = 0; i < model->n; i++) {
        pulse[i] = rbdsp_path_pulse((model->first + i * model->stride - delay) / s->cell);
        for (int j = 0; j <= i; j++) model->covariance[i][j] += power * pulse[i] * pulse[j];
    }
}

/* Minus the log-likelihood, by Cholesky's factors. Powers are sums over the channels. */
static double cost_of(const tap_model *model, const impulse_response *h, const sample_buffer *s)
{
    double lower[MAX_TAPS][MAX_TAPS], cost = 0;
    for (int i = 0; i < model->n; i++) {
        for (int j = 0; j <= i; j++) {
            double rest = model->covariance[i][j];
            for (int k = 0; k < j; k++) rest -= lower[i][k] * lower[j][k];
            lower[i][j] = j < i ? rest / lower[j][j] : sqrt(rest);
        }
        cost += 2 * log(lower[i][i]);
    }
    for (int r = 0; r < s->n_watched; r++) {
        cplx white[MAX_TAPS];
        for (int i = 0; i < model->n; i++) {
            cplx rest = split_get(h->taps, (ptrdiff_t)r * h->length + model->first + i * model->stride);
            for (int k = 0; k < i; k++) rest = c_sub(rest, c_scale(white[k], lower[i][k]));
            white[i] = c_scale(rest, 1 / lower[i][i]);
            cost += c_power(white[i]);
        }
    }
    return cost;
}

double rbdsp_onset(const impulse_response *h, const sample_buffer *s, int rise, double noise)
{
    tap_model model = {.first = max_int(0, rise + (int)(FIRST_TAP_CELL * s->cell)), .stride = (int)s->cell};
    const int last = min_int(h->length - 1, rise + (int)(LAST_TAP_CELL * s->cell));
    model.n = min_int(MAX_TAPS, (last - model.first) / model.stride + 1);
    noise = larger(noise, (RINGING + h->ringing) * strongest_between(h, s, model.first, last));
    for (int i = 0; i < model.n; i++)
        for (int j = 0; j <= i; j++)
            model.covariance[i][j] = noise * (rbdsp_path_pulse((i - j) * model.stride / s->cell) + WHITE_SHARE * (i == j));

    double best_cost = INFINITY, best = rise;
    for (double cells = LAST_TAP_CELL + PULSE_CELLS; cells >= EARLIEST_CELL; cells -= STEP_CELLS) {
        const double delay = rise + cells * s->cell;
        add_path(&model, s, delay, STEP_CELLS * strongest_between(h, s, delay, delay + ENVELOPE_CELLS * s->cell));
        const double cost = cells <= LATEST_CELL ? cost_of(&model, h, s) : INFINITY;
        if (cost < best_cost) best_cost = cost, best = delay;
    }
    return best;
}
