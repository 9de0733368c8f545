/* What the transmitter sends around each symbol of the frame, and which symbols send the same.
 *
 * Where the prefix covers every path, a symbol's echo is circular and its reference spectrum is its pilots. Otherwise the
 * echo is a window on a longer circular one: the reference is then the spectrum of `oversampling` symbols' worth of the
 * converter's samples, and has that many bins to a subcarrier. Bin j lies j/oversampling + half_bin from the carrier. */
#ifndef RBDSP_STREAM_H
#define RBDSP_STREAM_H

#include "radar.h"

/* The work of searching all Doppler shifts in each symbol grows with the square of their number. Frames of more symbols
 * than this are long: a transform across symbols finds the shift first. */
enum { MOST_SYMBOLS_OF_SHORT_FRAME = 4 };

/* Symbols in a row that send the same, and within which a user's walk in range is linear. One symbol in a short frame. */
typedef struct {
    int first, count;
    int kind;    /* the first of all the symbols in a row that send the same */
    double time; /* of its middle, as symbol_time() */
} symbol_block;

struct sent_stream {
    int oversampling, most_oversampling; /* 1 if the echo is circular; the most that any pilots could need */
    int first_bin, n_bins;               /* the band */
    int n_blocks, n_kinds;
    symbol_block *blocks;
    bool repeats;         /* whether every symbol has the same pilots */
    bool keeps_sizes;     /* whether they differ at most in phase */
    split conj_reference; /* (n_symbols, stride) pointing at bin 0; only each kind's row is filled */
    int stride;
    float *power;    /* of the reference, summed over symbols, pointing at bin 0 */
    split amplitude; /* (n_bins) its root, as real numbers, from first_bin */

    /* The rest serves a prefix that does not cover every path. Symbols count from the frame's first. */
    int64_t prefix;  /* in samples */
    int behind, ahead; /* how many symbols before and after its own can reach a symbol's window */
    bool loops;
    split preceding; /* (behind, n_subcarriers), scaled as the pilots are */
    split cycles;    /* (behind + n_symbols, n_slots) each symbol's samples without its prefix, in time order */
    int *cycle_of;   /* the row that holds each of them; −1 for silence */
    split fine_reference, window, segments, weight, spectrum;
    float *fine_power, *interleaved;
};

/* radar->max_doppler is set. The caller checks memory.failed. */
void rbdsp_sent_create(radar_setup *radar);

/* Whether the symbols before the frame are usable. NULL stands for a loop. */
bool rbdsp_preceding_is_finite(const radar_setup *radar, const double *preceding, int n_preceding);
/* Follows the pilots just stored. Unless `keeps_preceding`, it takes these as the symbols before the frame. */
void rbdsp_sent_follow(const radar_setup *radar, bool keeps_preceding, const double *preceding, int n_preceding);

/* Exactly `count` of the converter's samples, from `first` after the end of the symbol's prefix. */
void rbdsp_sent_read(const radar_setup *radar, int symbol, int64_t first, int count, split out);

static inline bool is_long_frame(const radar_setup *radar)
{
    return radar->config.n_symbols > MOST_SYMBOLS_OF_SHORT_FRAME;
}

static inline split conj_reference_of(const sent_stream *stream, int kind)
{
    return split_at(stream->conj_reference, (ptrdiff_t)kind * stream->stride);
}

/* The band's bins within `reach` subcarriers of subcarrier `centre`. Returns their count, which may be negative. */
static inline int bins_around(const sent_stream *stream, int centre, int reach, int *first)
{
    *first = max_int(stream->first_bin, (centre - reach) * stream->oversampling);
    return min_int(stream->first_bin + stream->n_bins, (centre + reach) * stream->oversampling) - *first;
}

#endif
