/* Taking out of a frame whatever does not move: leakage, walls and the receiver's DC offset.
 *
 * Static scatterers make one unknown, constant filter between the converter and each receive antenna. This projects the
 * samples off every echo that such a filter could give. It knows nothing of the array, so it needs no calibration. */
#ifndef RBDSP_CLUTTER_H
#define RBDSP_CLUTTER_H

#include "fft/scrambled.h"
#include "model/model.h"

typedef struct {
    enum {
        BY_MEAN,       /* the symbols send the same, so static echoes repeat */
        BY_SUBCARRIER, /* the echo is circular: the filter is one gain for each subcarrier */
        BY_TAP         /* a filter with one tap for each sample of delay */
    } basis;
    int first, end;    /* the symbols that count; the others send something else, and are zeroed */
    int n_unknowns;    /* of one antenna's filter */
    unsigned pilot_version;

    /* Conjugate gradients. */
    split gradient, preconditioned, direction; /* (n_unknowns) */
    split echo;                                /* (n_symbols, n_slots) of `direction` */
    split inverse_power;                       /* of what is sent, by frequency, as real numbers */
    split shift[2], spectrum, row, sum;
    float *interleaved;

    scrambled_fft fft; /* by tap */
    int n_taps, longest_delay;
    split sent;        /* (n_symbols, fft.length) spectra of the converter's samples */
} clutter_filter;

/* The caller checks radar->memory.failed. */
clutter_filter *rbdsp_clutter_create(radar_setup *radar);

/* Call before each frame; it is quick unless the pilots have changed. */
void rbdsp_clutter_follow(const radar_setup *radar, clutter_filter *filter);

/* In place, on one antenna's (n_symbols, n_slots). It stops refining at errors of `least_noise_power`. Returns whether it
 * got there. */
bool rbdsp_clutter_remove(const radar_setup *radar, const clutter_filter *filter, split channel, double least_noise_power);

/* The share of an echo's energy that the filter leaves, from its Doppler shift and its factor in each symbol. */
double rbdsp_clutter_kept_share(const radar_setup *radar, const clutter_filter *filter, double doppler, const cplx *slow);

/* If the symbols repeat, the filter acts on those factors alone. This does so, in place. */
void rbdsp_clutter_pass(const radar_setup *radar, const clutter_filter *filter, cplx *factors);

/* Otherwise it takes out, on average over the pilots, a share of the echo that the same user would give at rest. */
typedef struct {
    cplx share, slope; /* the latter by the Doppler shift */
    split unturn;      /* (n_slots) the caller's: brings a wave to rest */
} static_part;

/* `lever` is the slope of `slow` by the Doppler shift. */
void rbdsp_static_part(const radar_setup *radar, const clutter_filter *filter, double doppler, const cplx *slow,
                       const cplx *lever, static_part *part);
/* What that leaves of one symbol's WAVE_ROWS, with the symbol's own factors in them. */
void rbdsp_moving_rows(const radar_setup *radar, const clutter_filter *filter, const static_part *part, const split *waves,
                       cplx slow, cplx lever, const split *rows);

/* How many complex numbers of one antenna's noise go with the clutter. */
double rbdsp_clutter_freedom(const radar_setup *radar, const clutter_filter *filter);

#endif
