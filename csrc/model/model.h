/* The echo model: an echo, its derivatives, and its match against samples. paper.c and physical.c implement it. */
#ifndef RBDSP_MODEL_H
#define RBDSP_MODEL_H

#include "fft/scrambled.h"
#include "row.h"
#include "wavefront.h"

/* Float arithmetic leaves errors that act like noise of this share of the frame's energy. */
#define ROUNDING_NOISE 1e-13

/* An echo of unit gain in one symbol, at the receive array's middle, and its derivatives. */
enum { WAVE, WAVE_BY_U, WAVE_BY_DELAY, WAVE_BY_DOPPLER, WAVE_ROWS };

/* In symbol l of a block, antenna r receives
 *
 *     gain·steering[r]·slow[l]·(WAVE + (lag[r] + walk·(symbol_time(l) − the block's time))·WAVE_BY_DELAY). */
typedef struct {
    echo user;
    bool ideal;      /* as if the transmitter had none of its known errors */
    int delay_reach; /* if not 0, WAVE_BY_DELAY keeps only this many subcarriers on each side of the origin */

    /* Set by aim(). */
    cplx *steering, *slow; /* (n_rx), (n_symbols) */
    double *lag, walk;     /* (n_rx) */
    bool lags;             /* whether either of those counts */
    split doppler_phase;   /* (n_slots) within a symbol */

    split beams[WAVE_BY_DOPPLER]; /* (n_slots) each: the model's own, which the blocks share */
    int n_beams;
} echo_source;

enum { BY_U, BY_DELAY, BY_DOPPLER, PARAMETERS };

/* How much of a row one echo takes out with its best gain, and how that changes nearby. */
typedef struct {
    double energy;
    cplx gain;
    double gradient[PARAMETERS], curvature[PARAMETERS * PARAMETERS]; /* of log(energy); the latter negated */
    cplx gain_slope[PARAMETERS];                                      /* of log(gain) */
} local_match;

struct echo_model {
    /* Allocates from radar->memory, and returns what the other calls find in radar->model_state. */
    void *(*create)(radar_setup *radar);
    /* After the source's first three fields were set. */
    void (*aim)(const radar_setup *radar, echo_source *source);
    /* Fills the first one or three rows, (n_slots) each. May use the others, and zero a vector past them. */
    void (*synthesise)(const radar_setup *radar, echo_source *source, const symbol_block *block, int n_rows,
                       const split *rows);
    /* On the subcarriers within `reach` of the origin, which a near user widens. With the whole band it is exact. */
    local_match (*match)(const radar_setup *radar, const search_row *row, const echo *user, int reach);
    /* The model's own error, and that of floats, acts like noise whose power is this share of the frame's energy. */
    double error_share;
    /* The most of this user's energy that its wave may be wrong by, beyond that. */
    double (*worst_error_share)(const radar_setup *radar, const echo *user);
    /* Whether an exact match costs as much as a step of the joint fit. */
    bool has_costly_match;
    /* Where every wave is the inverse transform of its pilots times one spectrum, times doppler_phase: fills that spectrum's
     * three rows, (n_slots) each. Otherwise NULL. */
    void (*spectra)(const radar_setup *radar, const echo_source *source, const split *rows);
};

extern const echo_model rbdsp_paper_model, rbdsp_physical_model;

/* Sets radar->model, with its stream and its state, for the pilots stored. Returns a status. */
int rbdsp_model_create(radar_setup *radar);

void rbdsp_source_create(radar_setup *radar, echo_source *source);
/* For the models: a plane wave on the receive array, and one Doppler shift. */
void rbdsp_aim_plainly(const radar_setup *radar, echo_source *source);

/* exp(−jπ·r·u), with r counted from the array's middle. */
void rbdsp_steering(int n_rx, double u, cplx *out);
/* exp(j2π·doppler·symbol_time(l)) */
void rbdsp_slow_phases(const radar_setup *radar, double doppler, cplx *out);

/* The sums that a match comes from: row i's product with the samples, and with row j for j ≥ i. */
typedef struct {
    cplx matched[WAVE_ROWS], gram[WAVE_ROWS][WAVE_ROWS];
} match_products;

/* With Gauss-Newton's curvature. */
local_match rbdsp_match_of(const match_products *sums);

#endif
