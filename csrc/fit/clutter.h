/* Taking out of a frame whatever does not move: leakage, walls and the receiver's DC offset.
 *
 * Static scatterers make one unknown, constant filter between the converter and each receive antenna. This projects the
 * samples off every echo that such a filter could give. It knows nothing of the array, so it needs no calibration. */
#ifndef RBDSP_CLUTTER_H
#define RBDSP_CLUTTER_H

#include "fft/scrambled.h"
#include "model/stream.h"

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

/* In place, on one antenna's (n_symbols, n_slots). It stops refining at errors of `least_noise_power`. */
void rbdsp_clutter_remove(const radar_setup *radar, const clutter_filter *filter, split channel, double least_noise_power);

/* What the filter leaves of an echo with this Doppler shift whose factor in each symbol is `slow`, in place. With changing
 * pilots it is right only on average. Returns the share of the energy that is left. */
double rbdsp_clutter_pass(const radar_setup *radar, const clutter_filter *filter, double doppler, cplx *slow);

/* How many complex numbers of one antenna's noise go with the clutter. */
double rbdsp_clutter_freedom(const radar_setup *radar, const clutter_filter *filter);

#endif
