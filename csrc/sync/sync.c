/* The frame finder's two modes: searching a period for the leakage, and following the frames that it points to. */
#include <stdlib.h>
#include <string.h>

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
    ALIGNMENT_MEMORY = 16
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

#define LAST_POSITION ((int64_t)1 << 62)

struct rbdsp_sync {
    sample_stream stream;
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
    int64_t searched_end; /* the stream's end at the last search that it cut short */
    int64_t next;         /* the start of the frame to check next */
    int n_checked;        /* symbols that a check needs; 0 until a frame has passed since the search */

    double fraction, *phase_turns, *phase_errors; /* (n_rx) */
    int n_aligned;

    rbdsp_sync_place last; /* its number is −1 before the first frame */
    int64_t last_start;
};

static int64_t later(int64_t a, int64_t b) { return a > b ? a : b; }

/* The first of start + k·step, for any whole k, that is not before `earliest`. */
static int64_t first_from(int64_t earliest, int64_t start, int step)
{
    const int64_t rest = (start - earliest) % step;
    return earliest + (rest < 0 ? rest + step : rest);
}

static int most_checked(const sample_stream *s) { return min_int(s->n_symbols, MAX_CHECKED_SYMBOLS); }

static match match_at(const rbdsp_sync *sync, int64_t start, int first_symbol, int count)
{
    const sample_stream *s = &sync->stream;
    const int64_t position = start + first_symbol * s->symbol_length;
    if (!stream_holds(s, position, count * s->symbol_length)) return (match){0};
    return rbdsp_compare_symbols(&sync->comparer, s, position, first_symbol, count, sync->fraction);
}

static bool is_in_place(const sample_stream *s, match found, double strength)
{
    return abs(found.lag) <= LAG_TOLERANCE_CELLS * s->cell && found.strength >= smaller(strength, s->n_lit / 3.0);
}

/* --- Searching --- */

/* Correlates the reference with some symbols of the searched period, which has a frame start near *start, and moves
 * that onto the peak. */
static bool move_onto_reference(rbdsp_sync *sync, int64_t window, int64_t *start)
{
    const sample_stream *s = &sync->stream;
    const int64_t onset = *start;
    for (int round = 0; round < ALIGNMENT_ROUNDS; round++) {
        int64_t frame = first_from(later(window, s->begin), *start, sync->deconvolver.cycle);
        const int n_after = (int)clamp(floor((double)(s->end - frame) / s->symbol_length), 0, most_checked(s));
        const int n_before = (int)clamp(floor((double)(frame - s->period + s->frame_length - s->begin) / s->symbol_length),
                                        0, most_checked(s));
        const match peak = 2 * n_after >= n_before ? match_at(sync, frame, 0, n_after)
                                                   : match_at(sync, frame - s->period, s->n_symbols - n_before, n_before);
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
    const sample_stream *s = &sync->stream;
    const impulse_response *h = &sync->deconvolver.found;
    if (!rbdsp_deconvolve(&sync->deconvolver, s, window)) return RBDSP_SYNC_NO_ECHO;
    const int64_t other = stream_holds(s, window + s->period, s->period) ? window + s->period : window - s->period;
    if (sync->reference != GIVEN_REFERENCE && stream_holds(s, other, s->period))
        rbdsp_deconvolve_again(&sync->deconvolver, s, other);
    *first = rbdsp_first_burst(h, s, sync->deconvolver.cycle < h->length);
    return first->kind == BURST_NONE && sync->reference != GIVEN_REFERENCE ? RBDSP_SYNC_NO_LEAKAGE : RBDSP_SYNC_NO_FRAME;
}

/* The tap of the last survey at which a frame starts. */
static int origin_of(const rbdsp_sync *sync, burst first) { return nearest_int(first.onset - sync->leakage_delay); }

static void adopt_response(rbdsp_sync *sync, burst first, double length, int origin)
{
    rbdsp_stretch_response(&sync->deconvolver.found, &sync->stream, first.onset, length, origin, sync->comparer.reference);
}

/* Returns RBDSP_SYNC_NO_FRAME, having set *start, or the reason for failing. */
static rbdsp_sync_state search(rbdsp_sync *sync, int64_t window, int64_t *start)
{
    burst first;
    const rbdsp_sync_state state = survey_period(sync, window, &first);
    if (state != RBDSP_SYNC_NO_FRAME) return state;
    int64_t matched = *start = sync->deconvolver.found.first + origin_of(sync, first);
    sync->fraction = 0;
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
    const sample_stream *s = &sync->stream;
    return s->end > sync->searched_end && s->end >= sync->earliest + s->frame_length;
}

/* Returns false if it needs more samples. */
static bool try_search(rbdsp_sync *sync, bool is_last)
{
    const sample_stream *s = &sync->stream;
    int64_t window = sync->window, start;
    if (s->end < window + 2 * s->period) {
        if (!is_last || !may_search_end(sync)) return false;
        if (s->end <= window + s->period) window = s->end - s->period, sync->searched_end = s->end;
    }
    sync->state = search(sync, window, &start);
    if (sync->state == RBDSP_SYNC_NO_FRAME) {
        sync->is_following = true;
        sync->next = first_from(sync->earliest, start, sync->deconvolver.cycle);
        sync->n_checked = sync->n_aligned = 0;
        sync->is_confirmed = sync->reference == GIVEN_REFERENCE;
    } else if (window == sync->window) {
        sync->window += s->period;
        sync->earliest = later(sync->earliest, window);
    }
    return true;
}

/* --- Following --- */

static double energy_at(const sample_stream *s, int64_t position, int count)
{
    double energy = 0;
    for (int64_t t = position; t < position + count; t++) energy += c_power(finite_sample(stream_at(s, t, 0)));
    return energy;
}

/* A loss in a frame's first or last half symbol leaves that symbol in place, and shows only in the frame next to it. */
static bool neighbour_agrees(const rbdsp_sync *sync, int side, int count)
{
    const sample_stream *s = &sync->stream;
    const int first_symbol = side > 0 ? 0 : s->n_symbols - count, length = count * s->symbol_length;
    const int64_t start = sync->next + side * s->period, position = start + first_symbol * s->symbol_length;
    return s->period != s->frame_length || !stream_holds(s, position, length) ||
           is_in_place(s, match_at(sync, start, first_symbol, count), LEAST_STRENGTH) ||
           energy_at(s, position, length) < SILENCE * energy_at(s, position - side * s->period, length);
}

/* How many symbols the checks took, or 0 if the next frame is not whole. */
static int check_frame(const rbdsp_sync *sync)
{
    const sample_stream *s = &sync->stream;
    int count = sync->n_checked;
    if (!count)
        for (count = 1; count < most_checked(s); count = min_int(2 * count, most_checked(s)))
            if (is_in_place(s, match_at(sync, sync->next, s->n_symbols - count, count), AMPLE_STRENGTH)) break;
    const bool is_whole =
        is_in_place(s, match_at(sync, sync->next, 0, count), LEAST_STRENGTH) &&
        (count == s->n_symbols || is_in_place(s, match_at(sync, sync->next, s->n_symbols - count, count), LEAST_STRENGTH)) &&
        neighbour_agrees(sync, 1, count) && (sync->n_checked || neighbour_agrees(sync, -1, count));
    return is_whole ? count : 0;
}

/* Cuts the next frame, and moves the alignment by `share` of the error that is left. Returns whether that is a jump. */
static bool cut_aligned(rbdsp_sync *sync, float *frame, double share)
{
    const sample_stream *s = &sync->stream;
    rbdsp_cut_shifted_frame(&sync->shifter, s, sync->next, sync->fraction, sync->phase_turns, frame);
    rbdsp_measure_frame(&sync->comparer, s, frame);
    const double error = rbdsp_response_delay(&sync->comparer, s, sync->phase_errors);
    bool is_jump = fabs(error) > JUMP_SAMPLES;
    sync->fraction = clamp(sync->fraction + share * error, -2 * s->cell, 2 * s->cell);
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
    for (int round = 0; round <= ALIGNMENT_ROUNDS; round++) cut_aligned(sync, frame, round < ALIGNMENT_ROUNDS);
    sync->n_aligned = 1;
}

static void note_place(rbdsp_sync *sync)
{
    const int period = sync->stream.period;
    const int64_t since = sync->next - sync->last_start;
    if (sync->last.number < 0) {
        sync->last.number = sync->next / period;
    } else {
        /* A loss brings the later frames forward, so the count of periods rounds up. */
        sync->last.number += later(1, (since + period - 1) / period);
        sync->last.n_slips += since % sync->deconvolver.cycle != 0;
    }
    sync->last.start_samples = (double)sync->next + sync->fraction;
}

/* Measures the onset again on the next frame. That is whole, whereas a loss in the searched period shows every path
 * twice. */
static rbdsp_sync_state confirm(rbdsp_sync *sync)
{
    const sample_stream *s = &sync->stream;
    const int cycle = sync->deconvolver.cycle;
    burst first;
    const rbdsp_sync_state state = survey_period(sync, sync->next, &first);
    if (state != RBDSP_SYNC_NO_FRAME) return state;
    int origin = origin_of(sync, first);
    const int64_t start = sync->deconvolver.found.first + origin;
    const int shift = (int)(first_from(sync->next - cycle / 2, start, cycle) - sync->next);
    /* The leakage as first seen keeps ranges where they were, whichever way noise rounds this onset. */
    if (sync->reference == OWN_REFERENCE && abs(shift) <= SAME_ONSET_CELLS * s->cell) origin -= shift;
    else sync->next = first_from(sync->earliest, start, cycle);
    /* The leakage alone is the better reference, since users cannot drag it along; but walls may drown it. */
    adopt_response(sync, first, s->spread, origin);
    if (!check_frame(sync)) adopt_response(sync, first, INFINITY, origin);
    sync->reference = OWN_REFERENCE;
    sync->last.is_doubtful = sync->deconvolver.has_ghosts ? RBDSP_SYNC_SHORT_GAP : first.kind == BURST_REFLECTOR;
    sync->is_confirmed = true;
    return RBDSP_SYNC_NO_FRAME;
}

/* The next frame is not where it should be. */
static void give_up_frame(rbdsp_sync *sync)
{
    sync->n_aligned = 0, sync->fraction = 0;
    sync->is_following = !sync->n_checked && sync->next < sync->window;
    if (sync->is_following) {
        /* A frame that began before the searched period says nothing against the search. */
        sync->earliest = sync->next + 1;
        sync->next += sync->deconvolver.cycle;
    } else {
        /* If frames have passed, the loss is in this period. If none has, it may have been in the searched one. */
        sync->window = sync->next + (sync->n_checked ? sync->stream.period : 1);
    }
}

/* Returns whether it wrote a frame. */
static bool follow(rbdsp_sync *sync, float *frame)
{
    const sample_stream *s = &sync->stream;
    /* The checks need the fraction, if there is one, and it takes a frame to measure. */
    const bool is_new = sync->reference == GIVEN_REFERENCE && !sync->n_aligned;
    if (is_new) align(sync, frame);
    const int n_checked = check_frame(sync);
    if (!n_checked || !sync->is_confirmed) {
        sync->state = n_checked ? confirm(sync) : RBDSP_SYNC_NO_FRAME;
        if (!n_checked || !sync->is_confirmed) give_up_frame(sync);
        return false;
    }
    if (sync->reference != GIVEN_REFERENCE) rbdsp_cut_frame(s, sync->next, frame);
    else if (!is_new) align(sync, frame);
    note_place(sync);
    const int drift = fabs(sync->fraction) > 1 ? (int)sync->fraction : 0;
    sync->fraction -= drift;
    sync->last_start = sync->next + drift;
    sync->earliest = sync->next = sync->last_start + s->period;
    sync->n_checked = n_checked;
    sync->state = RBDSP_SYNC_LOCKED;
    return true;
}

/* What the checks and the shift read past a frame's end. */
static int samples_ahead(const rbdsp_sync *sync)
{
    const sample_stream *s = &sync->stream;
    if (s->period != s->frame_length) return sync->shifter.margin;
    return (sync->n_checked ? sync->n_checked : most_checked(s)) * s->symbol_length;
}

int rbdsp_sync_pull(rbdsp_sync *sync, int is_last, float *frame, rbdsp_sync_place *place)
{
    if (!sync || !frame) return RBDSP_ERROR_ARGUMENT;
    const sample_stream *s = &sync->stream;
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

int rbdsp_sync_push(rbdsp_sync *sync, const float *samples, int count)
{
    if (!sync || !samples || count < 0) return RBDSP_ERROR_ARGUMENT;
    sample_stream *s = &sync->stream;
    return rbdsp_stream_append(s, samples, count, sync->earliest - most_checked(s) * s->symbol_length);
}

int rbdsp_sync_seek(rbdsp_sync *sync, int64_t position)
{
    if (!sync || position < 0 || position > LAST_POSITION) return RBDSP_ERROR_ARGUMENT;
    sample_stream *s = &sync->stream;
    if (position < s->end) {
        sync->is_following = false;
        sync->last.number = -1;
    }
    s->begin = s->end = sync->earliest = sync->window = sync->searched_end = position;
    sync->next = first_from(position, sync->next, s->period);
    sync->n_aligned = 0;
    return RBDSP_OK;
}

rbdsp_sync_state rbdsp_sync_get_state(const rbdsp_sync *sync) { return sync->state; }

int rbdsp_sync_response(rbdsp_sync *sync, const float *frame, double *response)
{
    if (!sync || !frame || !response) return RBDSP_ERROR_ARGUMENT;
    const sample_stream *s = &sync->stream;
    for (size_t i = 0; i < 2 * (size_t)s->n_symbols * s->n_rx * s->fft_size; i++)
        if (!isfinite(frame[i])) return RBDSP_ERROR_NOT_FINITE;
    rbdsp_measure_frame(&sync->comparer, s, frame);
    memmove(response, sync->comparer.measured, sizeof(cplx) * (size_t)s->n_rx * s->n_subcarriers);
    return RBDSP_OK;
}

static int take_reference(rbdsp_sync *sync, const double *reference, const float *background)
{
    sample_stream *s = &sync->stream;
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
    sample_stream *s = &sync->stream;
    int status = rbdsp_stream_create(s, config, options->period_samples, HELD_PERIODS, 2 * MAX_CHECKED_SYMBOLS, ffts);
    if (status) return status;
    if (!(fabs(options->leakage_delay_s * config->spacing_hz) <= 1)) return RBDSP_ERROR_ARGUMENT;
    sync->leakage_delay = options->leakage_delay_s * config->spacing_hz * s->fft_size;
    sync->last.number = -1;
    sync->phase_turns = ARENA_ARRAY(&s->memory, double, s->n_rx);
    sync->phase_errors = ARENA_ARRAY(&s->memory, double, s->n_rx);
    if ((status = rbdsp_deconvolver_create(&sync->deconvolver, s)) || (status = rbdsp_comparer_create(&sync->comparer, s)))
        return status;
    return take_reference(sync, options->reference, config->background);
}

int rbdsp_sync_create(const rbdsp_config *config, const rbdsp_sync_options *options, const rbdsp_fft_provider *ffts,
                      rbdsp_sync **out)
{
    if (out) *out = NULL;
    if (!config || !ffts || !ffts->create || !out) return RBDSP_ERROR_ARGUMENT;
    rbdsp_sync *sync = calloc(1, sizeof *sync);
    if (!sync) return RBDSP_ERROR_MEMORY;
    const int status = build(sync, config, options ? options : &(rbdsp_sync_options){0}, ffts);
    if (status) rbdsp_sync_destroy(sync);
    else *out = sync;
    return status;
}

void rbdsp_sync_destroy(rbdsp_sync *sync)
{
    if (!sync) return;
    rbdsp_arena_free(&sync->stream.memory);
    free(sync);
}
