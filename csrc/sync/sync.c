/* The frame finder's two modes: searching a period for the leakage, and following the frames that it points to. */
#include <stdlib.h>
#include <string.h>

#include "base/sized.h"
#include "cut.h"
#include "leakage.h"
#include "response.h"
#include "stretch.h"

enum {
    /* A search reads two periods, and may then go back a third. The fourth is room to append to. */
    HELD_PERIODS = 4,
    MAX_CHECKED_SYMBOLS = 64,
    /* A new alignment is measured again on the shifted frame, since a short prefix makes a shift more than a phase ramp. */
    ALIGNMENT_ROUNDS = 3,
    /* After that it is averaged over this many frames, which follows drift but not the users. */
    ALIGNMENT_MEMORY = 16,
    /* Frames that come under this part of a period late have been delayed. Later ones are early, after a loss. */
    DELAY_DIVISOR = 16
};

/* Correlation strengths: one that unrelated samples do not reach at the right lag, and one with room for fading. */
#define LEAST_STRENGTH 6.0
#define AMPLE_STRENGTH 24.0
/* Another radio's leakage has only as many taps as antennas, so it correlates far above noise; but at several lags. */
#define PEAK_OVER_SIDE_LOBE 3.0
/* A lag under this many cells is the correlation's own jitter. */
#define LAG_TOLERANCE_CELLS 0.34
/* The leakage found after a loss must agree this well with the leakage seen before it. */
#define SAME_ONSET_CELLS 2.0
/* Symbols this much weaker than the frame's mean that the transmitter was off, not that samples were lost. */
#define SILENCE 0.25
/* Larger changes from one frame to the next are a restart, not drift. */
#define JUMP_SAMPLES 0.1
#define JUMP_TURNS 0.02
/* Beyond this the leakage's first paths drown in the ringing of its later ones. */
#define MOST_RINGING 0.02

#define LAST_POSITION ((int64_t)1 << 62)

struct rbdsp_sync {
    sample_buffer buffer;
    deconvolver deconvolver;
    comparer comparer;
    shifter shifter;
    double leakage_delay;
    /* What the comparer holds: the response of a period that may hold a loss, that of a whole frame, or the caller's.
     * Only the last makes frames shifted and turned. */
    enum { TRIAL_REFERENCE, OWN_REFERENCE, GIVEN_REFERENCE } reference;
    rbdsp_sync_state state;

    bool is_following;
    bool is_confirmed;    /* the leakage's onset has been measured on a whole frame since the search */
    int64_t earliest;     /* no frame is wanted that starts before this */
    int64_t window;       /* the period to search next, or the one that was searched last */
    int64_t searched_end; /* the buffer's end at the last search that it cut short */
    int64_t next;         /* the start of the frame to check next */
    int n_checked;        /* symbols that a check needs; 0 until a frame has passed since the search */
    bool is_head_checked; /* the next frame's first symbols were in place when the last frame was checked */

    double fraction;                    /* of a sample, by which the frame starts after `next` */
    double *skews, *delays;             /* (n_rx) each channel's own delay, and that plus the fraction */
    double *phase_turns, *phase_errors; /* (n_rx) */
    int n_aligned;

    rbdsp_sync_place last; /* its number is −1 before the first frame */
    int64_t last_start;
    bool is_loss_known; /* the positions since the last frame count what was lost, at least roughly */
};

static int64_t later(int64_t a, int64_t b) { return a > b ? a : b; }

/* The first of start + k·step, for any whole k, that is not before `earliest`. */
static int64_t first_from(int64_t earliest, int64_t start, int step)
{
    const int64_t rest = (start - earliest) % step;
    return earliest + (rest < 0 ? rest + step : rest);
}

static int most_checked(const sample_buffer *s) { return min_int(s->n_sent, MAX_CHECKED_SYMBOLS); }

/* Where the symbols that are sent begin and end, from the frame's start. */
static int sent_start(const sample_buffer *s, int index) { return s->symbol_start[s->sent[index]]; }
static int sent_end(const sample_buffer *s, int index) { return sent_start(s, index) + s->symbol_length; }

static bool holds_symbols(const sample_buffer *s, int64_t start, int first, int count)
{
    return count > 0 && buffer_holds(s, start + sent_start(s, first), sent_end(s, first + count - 1) - sent_start(s, first));
}

static bool is_back_to_back(const sample_buffer *s) { return s->period == s->frame_length || s->timing.gaps_are_prefixes; }

static void set_fraction(rbdsp_sync *sync, double fraction)
{
    sync->fraction = fraction;
    for (int r = 0; r < sync->buffer.n_rx; r++) sync->delays[r] = fraction + sync->skews[r];
}

static match match_at(const rbdsp_sync *sync, int64_t start, int first, int count)
{
    const sample_buffer *s = &sync->buffer;
    if (!holds_symbols(s, start, first, count)) return (match){0};
    return rbdsp_compare_symbols(&sync->comparer, s, start, first, count, sync->delays, 0, s->n_watched);
}

static bool is_in_place(const sample_buffer *s, match found, double strength)
{
    return abs(found.lag) <= LAG_TOLERANCE_CELLS * s->cell && found.strength >= smaller(strength, s->n_lit / 3.0);
}

/* --- Searching --- */

/* A radio's channels may start a few samples apart. Those that match the reference clearly move onto the first that does. */
static void find_whole_skews(rbdsp_sync *sync, int64_t start, int first, int count)
{
    const sample_buffer *s = &sync->buffer;
    bool has_anchor = false;
    int anchor = 0;
    for (int r = 0; r < s->n_rx && s->n_rx > 1 && holds_symbols(s, start, first, count); r++) {
        const match own = rbdsp_compare_symbols(&sync->comparer, s, start, first, count, sync->delays, r, r + 1);
        if (own.strength < larger(AMPLE_STRENGTH, PEAK_OVER_SIDE_LOBE / 2 * own.side_lobe)) continue;
        if (!has_anchor) anchor = own.lag, has_anchor = true;
        /* A lag of one may be rounding, and is left to the fit. */
        if (abs(own.lag - anchor) > 1) sync->skews[r] += own.lag - anchor;
    }
    set_fraction(sync, sync->fraction);
}

/* Correlates the reference with some symbols of the searched period, which has a frame start near *start, and moves
 * that onto the peak. */
static bool move_onto_reference(rbdsp_sync *sync, int64_t window, int64_t *start)
{
    const sample_buffer *s = &sync->buffer;
    const int64_t onset = *start;
    for (int round = 0; round < ALIGNMENT_ROUNDS; round++) {
        int64_t frame = first_from(later(window, s->begin), *start, sync->deconvolver.repeat);
        int n_after = most_checked(s), n_before = most_checked(s);
        while (n_after && !holds_symbols(s, frame, 0, n_after)) n_after--;
        while (n_before && !holds_symbols(s, frame - s->period, s->n_sent - n_before, n_before)) n_before--;
        const bool is_after = 2 * n_after >= n_before;
        const int first = is_after ? 0 : s->n_sent - n_before, count = is_after ? n_after : n_before;
        if (!is_after) frame -= s->period;
        if (!round && sync->reference == GIVEN_REFERENCE) find_whole_skews(sync, frame, first, count);
        const match peak = match_at(sync, frame, first, count);
        *start += peak.lag;
        /* Half a sample from the peak, either neighbour may win. */
        if (!round || abs(peak.lag) > 1) continue;
        if (sync->reference == GIVEN_REFERENCE) {
            sync->last.is_doubtful = peak.strength < PEAK_OVER_SIDE_LOBE * peak.side_lobe;
            /* New walls raise the side lobes too, so a doubtful peak stands if the onset bears it out. */
            if (sync->last.is_doubtful && llabs(*start - onset) > SAME_ONSET_CELLS * s->cell) return false;
        }
        return is_in_place(s, (match){.strength = peak.strength}, 2 * LEAST_STRENGTH);
    }
    return false;
}

/* The first burst in the period at `window`. Returns RBDSP_SYNC_NO_FRAME if there is one to follow. */
static rbdsp_sync_state survey_period(rbdsp_sync *sync, int64_t window, burst *first)
{
    const sample_buffer *s = &sync->buffer;
    const impulse_response *h = &sync->deconvolver.found;
    if (!rbdsp_deconvolve(&sync->deconvolver, s, window)) return RBDSP_SYNC_NO_ECHO;
    const int64_t other = buffer_holds(s, window + s->period, s->period) ? window + s->period : window - s->period;
    if (sync->reference != GIVEN_REFERENCE && buffer_holds(s, other, s->period))
        rbdsp_deconvolve_again(&sync->deconvolver, s, other);
    *first = rbdsp_first_burst(h, s, sync->deconvolver.repeat < h->length);
    return first->kind == BURST_NONE && sync->reference != GIVEN_REFERENCE ? RBDSP_SYNC_NO_LEAKAGE : RBDSP_SYNC_NO_FRAME;
}

/* The tap of the last survey at which a frame starts. */
static int origin_of(const rbdsp_sync *sync, burst first) { return nearest_int(first.onset - sync->leakage_delay); }

static void adopt_response(rbdsp_sync *sync, burst first, double length, int origin)
{
    rbdsp_stretch_response(&sync->deconvolver.found, &sync->buffer, first.onset, length, origin, sync->comparer.reference);
}

/* Returns RBDSP_SYNC_NO_FRAME, having set *start, or the reason for failing. */
static rbdsp_sync_state search(rbdsp_sync *sync, int64_t window, int64_t *start)
{
    burst first;
    const rbdsp_sync_state state = survey_period(sync, window, &first);
    if (state != RBDSP_SYNC_NO_FRAME) return state;
    int64_t matched = *start = sync->deconvolver.found.first + origin_of(sync, first);
    memset(sync->skews, 0, sizeof(double) * (size_t)sync->buffer.n_rx);
    set_fraction(sync, 0);
    if (sync->reference >= OWN_REFERENCE && move_onto_reference(sync, window, &matched)) {
        *start = matched;
    } else if (sync->reference == GIVEN_REFERENCE) {
        return RBDSP_SYNC_NO_MATCH;
    } else {
        adopt_response(sync, first, INFINITY, origin_of(sync, first));
        sync->reference = TRIAL_REFERENCE;
    }
    return RBDSP_SYNC_NO_FRAME;
}

static bool may_search_end(const rbdsp_sync *sync)
{
    const sample_buffer *s = &sync->buffer;
    return s->end > sync->searched_end && s->end >= sync->earliest + s->frame_length;
}

/* Where symbols repeat, a frame could begin with any repeat. The one nearest to the frames before keeps their times. */
static int64_t next_frame(const rbdsp_sync *sync, int64_t start)
{
    const int period = sync->buffer.period, cycle = sync->deconvolver.repeat;
    if (cycle == period || sync->last.number < 0) return first_from(sync->earliest, start, cycle);
    const int64_t due = first_from(sync->earliest, sync->last_start, period);
    return first_from(sync->earliest, first_from(due - cycle / 2, start, cycle), period);
}

/* Returns false if it needs more samples. */
static bool try_search(rbdsp_sync *sync, bool is_last)
{
    const sample_buffer *s = &sync->buffer;
    int64_t window = sync->window, start;
    if (s->end < window + 2 * s->period) {
        if (!is_last || !may_search_end(sync)) return false;
        if (s->end <= window + s->period) window = s->end - s->period, sync->searched_end = s->end;
    }
    sync->state = search(sync, window, &start);
    if (sync->state == RBDSP_SYNC_NO_FRAME) {
        sync->is_following = true;
        sync->next = next_frame(sync, start);
        sync->n_checked = sync->n_aligned = 0;
        sync->is_confirmed = sync->reference == GIVEN_REFERENCE;
    } else if (window == sync->window) {
        sync->window += s->period;
        sync->earliest = later(sync->earliest, window);
    }
    return true;
}

/* --- Following --- */

static double energy_at(const sample_buffer *s, int64_t position, int count)
{
    double energy = 0;
    for (int64_t t = position; t < position + count; t++) energy += c_power(finite_sample(s, t, 0));
    return energy;
}

/* A loss in a frame's first or last half symbol leaves that symbol in place, and shows only in the frame next to it. */
static bool neighbour_agrees(const rbdsp_sync *sync, int side, int count, bool *is_seen)
{
    const sample_buffer *s = &sync->buffer;
    const int first = side > 0 ? 0 : s->n_sent - count, length = sent_end(s, first + count - 1) - sent_start(s, first);
    const int64_t start = sync->next + side * s->period, position = start + sent_start(s, first);
    *is_seen = false;
    return !is_back_to_back(s) || !holds_symbols(s, start, first, count) ||
           (*is_seen = is_in_place(s, match_at(sync, start, first, count), LEAST_STRENGTH)) ||
           energy_at(s, position, length) < SILENCE * energy_at(s, position - side * s->period, length);
}

/* How many symbols the checks took, or 0 if the next frame is not whole. */
static int check_frame(rbdsp_sync *sync)
{
    const sample_buffer *s = &sync->buffer;
    int count = sync->n_checked;
    if (!count)
        for (count = 1; count < most_checked(s); count = min_int(2 * count, most_checked(s)))
            if (is_in_place(s, match_at(sync, sync->next, s->n_sent - count, count), AMPLE_STRENGTH)) break;
    bool is_seen;
    const bool is_whole =
        ((sync->n_checked && sync->is_head_checked) || is_in_place(s, match_at(sync, sync->next, 0, count), LEAST_STRENGTH)) &&
        (count == s->n_sent || is_in_place(s, match_at(sync, sync->next, s->n_sent - count, count), LEAST_STRENGTH)) &&
        neighbour_agrees(sync, 1, count, &sync->is_head_checked) &&
        (sync->n_checked || neighbour_agrees(sync, -1, count, &is_seen));
    return is_whole ? count : 0;
}

/* Moves each channel that is clearly later or earlier than the first, by the frame that was measured last. */
static void fit_skews(rbdsp_sync *sync)
{
    const sample_buffer *s = &sync->buffer;
    double anchor = NAN;
    for (int r = 0; r < s->n_rx && s->n_rx > 1; r++) {
        const match own = rbdsp_compare_symbols(&sync->comparer, s, sync->next, 0, most_checked(s), sync->delays, r, r + 1);
        if (own.strength < AMPLE_STRENGTH || abs(own.lag) > 2 * s->cell) continue;
        const double delay = rbdsp_response_delay(&sync->comparer, s, r, r + 1, sync->phase_errors);
        if (isnan(anchor)) anchor = delay;
        if (sync->skews[r] || fabs(delay - anchor) > JUMP_SAMPLES) sync->skews[r] += delay - anchor;
    }
    set_fraction(sync, sync->fraction);
}

/* Cuts the next frame, and moves the alignment by `share` of the error that is left. Returns whether that is a jump. */
static bool cut_aligned(rbdsp_sync *sync, float *frame, double share)
{
    const sample_buffer *s = &sync->buffer;
    rbdsp_cut_shifted_frame(&sync->shifter, s, sync->next, sync->delays, sync->phase_turns, frame);
    rbdsp_measure_frame(&sync->comparer, s, frame);
    const double error = rbdsp_response_delay(&sync->comparer, s, 0, s->n_rx, sync->phase_errors);
    bool is_jump = fabs(error) > JUMP_SAMPLES;
    set_fraction(sync, clamp(sync->fraction + share * error, -2 * s->cell, 2 * s->cell));
    for (int r = 0; r < s->n_rx; r++) {
        is_jump |= fabs(sync->phase_errors[r]) > JUMP_TURNS;
        sync->phase_turns[r] = wrapped(sync->phase_turns[r] + share * sync->phase_errors[r]);
    }
    return is_jump;
}

static void align(rbdsp_sync *sync, float *frame)
{
    if (sync->n_aligned) {
        sync->n_aligned = min_int(sync->n_aligned + 1, ALIGNMENT_MEMORY);
        if (!cut_aligned(sync, frame, 1.0 / sync->n_aligned)) return;
    }
    cut_aligned(sync, frame, 1);
    for (int round = 1; round <= ALIGNMENT_ROUNDS; round++) {
        cut_aligned(sync, frame, round < ALIGNMENT_ROUNDS);
        if (round == 1) fit_skews(sync);
    }
    sync->n_aligned = 1;
}

static void note_place(rbdsp_sync *sync)
{
    const int period = sync->buffer.period;
    const int64_t since = sync->next - sync->last_start;
    if (sync->last.number < 0) {
        sync->last.number = sync->next / period;
    } else {
        /* A loss brings the later frames forward, so the count of periods rounds up, unless the loss was counted. */
        const bool is_near = sync->is_loss_known || sync->deconvolver.repeat < period;
        sync->last.number += later(1, (since + period - 1 - period / (is_near ? 2 : DELAY_DIVISOR)) / period);
        sync->last.n_slips += since % sync->deconvolver.repeat != 0;
    }
    sync->is_loss_known = false;
    sync->last.start_samples = (double)sync->next + sync->fraction;
}

/* Measures the onset again on the next frame. That is whole, whereas a loss in the searched period shows every path
 * twice. */
static rbdsp_sync_state confirm(rbdsp_sync *sync)
{
    const sample_buffer *s = &sync->buffer;
    const int cycle = sync->deconvolver.repeat;
    burst first;
    const rbdsp_sync_state state = survey_period(sync, sync->next, &first);
    if (state != RBDSP_SYNC_NO_FRAME) return state;
    int origin = origin_of(sync, first);
    const int64_t start = sync->deconvolver.found.first + origin;
    const int shift = (int)(first_from(sync->next - cycle / 2, start, cycle) - sync->next);
    /* The leakage as first seen keeps ranges where they were, whichever way noise rounds this onset. */
    if (sync->reference == OWN_REFERENCE && abs(shift) <= SAME_ONSET_CELLS * s->cell) origin -= shift;
    else sync->next = next_frame(sync, start);
    /* The leakage alone is the better reference, since users cannot drag it along; but walls may drown it. */
    adopt_response(sync, first, s->spread, origin);
    if (!check_frame(sync)) adopt_response(sync, first, INFINITY, origin);
    sync->reference = OWN_REFERENCE;
    sync->last.is_doubtful = sync->deconvolver.has_short_gap                ? RBDSP_SYNC_SHORT_GAP
                             : sync->deconvolver.found.ringing > MOST_RINGING ? RBDSP_SYNC_BAND_GAP
                                                                              : first.kind == BURST_REFLECTOR;
    sync->is_confirmed = true;
    return RBDSP_SYNC_NO_FRAME;
}

/* The next frame is not where it should be. */
static void give_up_frame(rbdsp_sync *sync)
{
    sync->n_aligned = 0;
    set_fraction(sync, 0);
    sync->is_following = !sync->n_checked && sync->next < sync->window;
    if (sync->is_following) {
        /* A frame that began before the searched period says nothing against the search. */
        sync->earliest = sync->next + 1;
        sync->next += sync->last.number < 0 ? sync->deconvolver.repeat : sync->buffer.period;
    } else {
        /* If frames have passed, the loss is in this period. If none has, it may have been in the searched one. */
        sync->window = sync->next + (sync->n_checked ? sync->buffer.period : 1);
    }
}

/* The search judged the match before any skew was fitted. */
static void judge_skewed_match(rbdsp_sync *sync)
{
    bool is_skewed = false;
    for (int r = 0; r < sync->buffer.n_rx; r++) is_skewed |= sync->skews[r] != 0;
    if (!is_skewed) return;
    const match peak = match_at(sync, sync->next, 0, most_checked(&sync->buffer));
    sync->last.is_doubtful = peak.strength < PEAK_OVER_SIDE_LOBE * peak.side_lobe;
}

/* Returns whether the next frame is whole. It is written unless `frame` is NULL. */
static bool follow(rbdsp_sync *sync, float *frame)
{
    const sample_buffer *s = &sync->buffer;
    /* The checks need the fraction, if there is one, and it takes a frame to measure. */
    const bool is_new = sync->reference == GIVEN_REFERENCE && !sync->n_aligned;
    if (is_new) align(sync, frame), judge_skewed_match(sync);
    const int n_checked = check_frame(sync);
    if (!n_checked || !sync->is_confirmed) {
        sync->state = n_checked ? confirm(sync) : RBDSP_SYNC_NO_FRAME;
        if (!n_checked || !sync->is_confirmed) give_up_frame(sync);
        return false;
    }
    if (sync->reference == GIVEN_REFERENCE && !is_new) align(sync, frame);
    else if (frame && !is_new) rbdsp_cut_frame(s, sync->next, frame);
    note_place(sync);
    const int drift = fabs(sync->fraction) > 1 ? (int)sync->fraction : 0;
    set_fraction(sync, sync->fraction - drift);
    for (int r = 0; r < s->n_rx; r++) sync->phase_turns[r] += s->timing.period_turns;
    sync->last_start = sync->next + drift;
    sync->earliest = sync->next = sync->last_start + s->period;
    sync->n_checked = n_checked;
    sync->state = RBDSP_SYNC_LOCKED;
    return true;
}

/* What the checks and the shift read past a frame's end. */
static int samples_ahead(const rbdsp_sync *sync)
{
    const sample_buffer *s = &sync->buffer;
    if (!is_back_to_back(s)) return sync->shifter.margin;
    return s->period - s->frame_length + sent_end(s, (sync->n_checked ? sync->n_checked : most_checked(s)) - 1);
}

static int advance(rbdsp_sync *sync, bool is_last, float *frame, rbdsp_sync_place *place)
{
    const sample_buffer *s = &sync->buffer;
    for (;;) {
        if (!sync->is_following) {
            if (!try_search(sync, is_last)) return 0;
            continue;
        }
        if (s->end < sync->next + s->frame_length + (is_last ? 0 : samples_ahead(sync))) {
            if (!is_last || sync->n_checked || !may_search_end(sync)) return 0;
            /* No frame has borne the search out, and a loss since then may have brought the last one forward. */
            sync->is_following = false;
            sync->window = s->end - s->period;
            continue;
        }
        if (!follow(sync, frame)) continue;
        if (place) *place = sync->last;
        return 1;
    }
}

int rbdsp_sync_pull(rbdsp_sync *sync, int is_last, float *frame, rbdsp_sync_place *place)
{
    return sync && frame ? advance(sync, is_last, frame, place) : RBDSP_ERROR_ARGUMENT;
}

int rbdsp_sync_locate(rbdsp_sync *sync, int is_last, rbdsp_sync_place *place)
{
    return sync && place && sync->reference != GIVEN_REFERENCE ? advance(sync, is_last, NULL, place) : RBDSP_ERROR_ARGUMENT;
}

int64_t rbdsp_sync_needed_from(const rbdsp_sync *sync)
{
    const sample_buffer *s = &sync->buffer;
    const int64_t needed = sync->earliest - (s->frame_length - sent_start(s, s->n_sent - most_checked(s)));
    return needed < s->end ? later(needed, s->begin) : s->end;
}

int rbdsp_sync_push(rbdsp_sync *sync, const float *samples, int count)
{
    if (!sync || !samples || count < 0) return RBDSP_ERROR_ARGUMENT;
    sample_buffer *s = &sync->buffer;
    if (s->samples.first != s->held) rbdsp_sync_seek(sync, s->end); /* a loan has ended */
    return rbdsp_buffer_append(s, samples, count, rbdsp_sync_needed_from(sync));
}

int rbdsp_sync_lend(rbdsp_sync *sync, const rbdsp_frame *samples, int64_t position, int64_t count)
{
    if (!sync || !samples || !samples->first || (samples->type != RBDSP_CF32 && samples->type != RBDSP_CI16) ||
        position < 0 || count < 0 || count > LAST_POSITION || position > LAST_POSITION - count)
        return RBDSP_ERROR_ARGUMENT;
    sample_buffer *s = &sync->buffer;
    const bool is_restart = position < s->begin || position + count < s->end;
    if (is_restart || position > rbdsp_sync_needed_from(sync)) {
        if (!is_restart && position < s->end) s->end = position;
        rbdsp_sync_seek(sync, position);
    }
    s->samples = *samples, s->begin = position, s->end = position + count;
    return RBDSP_OK;
}

int rbdsp_sync_seek(rbdsp_sync *sync, int64_t position)
{
    if (!sync || position < 0 || position > LAST_POSITION) return RBDSP_ERROR_ARGUMENT;
    sample_buffer *s = &sync->buffer;
    if (position < s->end) {
        sync->is_following = false;
        sync->last.number = -1;
    }
    s->begin = s->end = sync->earliest = sync->window = sync->searched_end = position;
    sync->next = first_from(position, sync->next, s->period);
    sync->n_aligned = 0;
    sync->is_head_checked = false;
    sync->is_loss_known = true;
    return RBDSP_OK;
}

rbdsp_sync_state rbdsp_sync_get_state(const rbdsp_sync *sync) { return sync->state; }

double rbdsp_sync_get_skew(const rbdsp_sync *sync, int channel)
{
    return channel >= 0 && channel < sync->buffer.n_rx ? sync->skews[channel] : NAN;
}

int rbdsp_sync_response(rbdsp_sync *sync, const float *frame, double *response)
{
    if (!sync || !frame || !response) return RBDSP_ERROR_ARGUMENT;
    const sample_buffer *s = &sync->buffer;
    for (size_t i = 0; i < 2 * (size_t)s->n_symbols * s->n_rx * s->fft_size; i++)
        if (!isfinite(frame[i])) return RBDSP_ERROR_NOT_FINITE;
    rbdsp_measure_frame(&sync->comparer, s, frame);
    memmove(response, sync->comparer.measured, sizeof(cplx) * (size_t)s->n_rx * s->n_subcarriers);
    return RBDSP_OK;
}

static int take_reference(rbdsp_sync *sync, const double *reference, const float *background)
{
    sample_buffer *s = &sync->buffer;
    double *parts = &sync->comparer.reference->re;
    if (!reference && !background) return RBDSP_OK;
    sync->reference = GIVEN_REFERENCE;
    const int status = rbdsp_shifter_create(&sync->shifter, s);
    if (status) return status;
    if (!reference) return rbdsp_sync_response(sync, background, parts);
    for (size_t i = 0; i < 2 * (size_t)s->n_rx * s->n_subcarriers; i++)
        if (!isfinite(parts[i] = reference[i])) return RBDSP_ERROR_NOT_FINITE;
    return RBDSP_OK;
}

static int build(rbdsp_sync *sync, const rbdsp_config *config, const rbdsp_sync_options *options,
                 const rbdsp_fft_provider *ffts)
{
    sample_buffer *s = &sync->buffer;
    int status = rbdsp_buffer_create(s, config, options->period_samples, HELD_PERIODS, 2 * MAX_CHECKED_SYMBOLS, ffts);
    if (status) return status;
    if (!(fabs(options->leakage_delay_s * config->spacing_hz) <= 1 && isfinite(s->timing.period_turns)))
        return RBDSP_ERROR_ARGUMENT;
    sync->leakage_delay = s->first_arrival + options->leakage_delay_s * config->spacing_hz * s->fft_size;
    sync->last.number = -1;
    sync->skews = ARENA_ARRAY(&s->memory, double, s->n_rx);
    sync->delays = ARENA_ARRAY(&s->memory, double, s->n_rx);
    sync->phase_turns = ARENA_ARRAY(&s->memory, double, s->n_rx);
    sync->phase_errors = ARENA_ARRAY(&s->memory, double, s->n_rx);
    if ((status = rbdsp_deconvolver_create(&sync->deconvolver, s)) || (status = rbdsp_comparer_create(&sync->comparer, s)))
        return status;
    return take_reference(sync, options->reference, config->background);
}

int rbdsp_sync_create(const rbdsp_config *config, const rbdsp_sync_options *options, const rbdsp_fft_provider *ffts,
                      rbdsp_sync **out)
{
    return rbdsp_sync_create_timed(config, options, NULL, ffts, out);
}

int rbdsp_sync_create_timed(const rbdsp_config *config, const rbdsp_sync_options *options,
                            const rbdsp_sync_timing *timing, const rbdsp_fft_provider *ffts, rbdsp_sync **out)
{
    if (out) *out = NULL;
    if (!config || !ffts || !ffts->create || !out) return RBDSP_ERROR_ARGUMENT;
    rbdsp_sync *sync = calloc(1, sizeof *sync);
    if (!sync) return RBDSP_ERROR_MEMORY;
    if (timing) copy_sized(&sync->buffer.timing, sizeof *timing, timing, timing->size);
    sync->buffer.timing.period_turns = remainder(sync->buffer.timing.period_turns, 1);
    const rbdsp_config whole = whole_config(config);
    const int status = build(sync, &whole, options ? options : &(rbdsp_sync_options){0}, ffts);
    if (status) rbdsp_sync_destroy(sync);
    else *out = sync;
    return status;
}

void rbdsp_sync_destroy(rbdsp_sync *sync)
{
    if (!sync) return;
    rbdsp_arena_free(&sync->buffer.memory);
    free(sync);
}
