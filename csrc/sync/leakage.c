#include "leakage.h"

#include "onset.h"
#include "stretch.h"

/* A burst rises this far over the floor, which noise does not do within a symbol; and it is within this share of the
 * peak, which the pulse's side lobes are not. */
#define RISE_OVER_FLOOR 12.0
#define DYNAMIC_RANGE 3e-5
/* Ghosts nearly as strong as their paths cannot be told from weaker paths. */
#define TWIN_GHOST 0.5
#define LEAST_QUIET_CELLS 3.0
/* To look past a burst that is no leakage, the threshold goes this far above it, a few times at most. */
#define THRESHOLD_STEP 3.0
enum { MAX_THRESHOLDS = 4 };

/* A burst moves if another period has it with the same shape and size, but turned by more than an oscillator drifts. */
#define SAME_SHAPE 0.8
#define SAME_POWER 2.0
#define QUIET_CELLS 16.0 /* before it, where the noise is measured */
#define DRIFT_RAD 0.1
#define REFLECTOR_DRIFT_RAD 0.01 /* what may be a reflector gets less benefit of the doubt */

static double likeness(overlap sums) { return c_power(sums.product) / (sums.first_energy * sums.second_energy); }

static burst classify(const impulse_response *h, const sample_buffer *s, int rise, double noise)
{
    const double onset = rbdsp_onset(h, s, rise, noise);
    const bool may_be_ghost = h->ghost > TWIN_GHOST && onset + s->spread + PULSE_CELLS * s->cell < h->peak;
    const burst found = {!may_be_ghost && rbdsp_is_diffuse(h, s, onset) ? BURST_LEAKAGE : BURST_REFLECTOR, onset};
    if (!h->has_repeat) return found;
    const overlap sums = rbdsp_stretch_overlap(h, s, h->taps, h->repeated, onset - s->cell, onset + s->cell);
    const double ratio = sums.second_energy / sums.first_energy;
    const bool is_repeated = likeness(sums) > SAME_SHAPE && ratio < SAME_POWER && ratio > 1 / SAME_POWER;
    /* Three deviations of what noise turns it by. A loss in the other period raises the noise there. */
    const double before = onset - PULSE_CELLS * s->cell, n_quiet = QUIET_CELLS * s->cell;
    const overlap quiet = rbdsp_stretch_overlap(h, s, h->taps, h->repeated, before - n_quiet, before);
    const double allowed_rad = (found.kind == BURST_LEAKAGE ? DRIFT_RAD : REFLECTOR_DRIFT_RAD) +
                               3 * sqrt(s->cell * (h->floor + quiet.second_energy / n_quiet) / sums.first_energy);
    /* Lost samples also keep a burst from repeating, so leakage has the benefit of that doubt. */
    const bool is_refuted =
        is_repeated ? TWO_PI * fabs(c_turns(sums.product)) > allowed_rad : found.kind == BURST_REFLECTOR;
    return (burst){is_refuted ? BURST_NONE : found.kind, onset};
}

/* Of the rises through `threshold` in the symbol before the peak, the one after the longest quiet that is shorter than
 * *quiet, which it then sets. −1 if there is none. */
static int next_rise(const impulse_response *h, const sample_buffer *s, double threshold, int *quiet)
{
    int rise = -1, longest = (int)(LEAST_QUIET_CELLS * s->cell), run = 0;
    for (int i = 0; i <= h->peak; i++) {
        if (h->power[i] < threshold + h->doubt[i]) {
            run++;
            continue;
        }
        if (i > h->peak - s->symbol_length && run > longest && run < *quiet) rise = i, longest = run;
        run = 0;
    }
    *quiet = longest;
    return rise;
}

burst rbdsp_first_burst(const impulse_response *h, const sample_buffer *s, bool wraps)
{
    double threshold = larger(RISE_OVER_FLOOR * h->floor, DYNAMIC_RANGE * h->power[h->peak]);
    burst first = {BURST_NONE, h->peak};
    for (int attempt = 0; attempt < MAX_THRESHOLDS; attempt++) {
        int quiet = h->length, rise = next_rise(h, s, threshold, &quiet);
        if (rise < 0) break;
        const double noise = attempt ? threshold / THRESHOLD_STEP : threshold / RISE_OVER_FLOOR;
        burst found = classify(h, s, rise, noise);
        if (attempt == 0) first = found;
        if (found.kind == BURST_LEAKAGE || !wraps) return found;
        const int inside = clamp_int(nearest_int(found.onset + PULSE_CELLS * s->cell), 0, h->length - 1);
        while ((rise = next_rise(h, s, threshold, &quiet)) >= 0)
            if ((found = classify(h, s, rise, noise)).kind == BURST_LEAKAGE) return found;
        threshold = THRESHOLD_STEP * larger(threshold, h->power[inside]);
    }
    return first;
}
