/* The users found so far, and what is left of the frame without them. */
#ifndef RBDSP_SCENE_H
#define RBDSP_SCENE_H

#include "match.h"

/* An echo of unit gain at the array's middle, and its derivatives; (n_symbols, n_slots) each. */
enum { WAVE, WAVE_BY_U, WAVE_BY_DELAY, WAVE_BY_DOPPLER, WAVE_ROWS };

typedef struct {
    echo user;
    split rows[WAVE_ROWS];
    int n_rows;     /* how many of them are up to date: 0, 1 or WAVE_ROWS */
    cplx *steering; /* (n_rx), up to date if any row is */

    /* Set by rbdsp_fit(). */
    echo_quality quality;
    double energy;       /* of its whole echo */
    double significance; /* the part of that which the other users could not take over */
} scene_user;

typedef struct {
    int count, capacity;
    scene_user *users;   /* (capacity + 1); the last is room for an echo on trial */
    split source;        /* what the users are taken out of: the frame, unless it is set otherwise */
    split residual;      /* (n_rx, n_symbols, n_slots) */
    int delay_reach;     /* if not 0, WAVE_BY_DELAY keeps only this many subcarriers on each side */
    double frame_energy, residual_energy;
    double band_excess;  /* the noise's density within the band over its mean; 1 unless it is set otherwise */

    split beam;          /* (n_symbols, n_slots) scratch, which the functions below return */
    split *channels;     /* (n_rx) the residual's */
    split doppler_phase, time_lever, *rows;
    cplx *weights;
    phase_ramp *antennas; /* (n_tx), if the transmitter's errors are known */
} scene;

/* With room for max_targets users, or for `capacity`. */
void rbdsp_scene_create(radar_setup *radar, scene *found);
void rbdsp_scene_create_for(radar_setup *radar, scene *found, int capacity);

/* No users: the residual is the source. */
void rbdsp_scene_reset(const radar_setup *radar, scene *found);

/* Each keeps the residual and its energy up to date. `n_rows` is 1, or WAVE_ROWS if a fit comes next. */
void rbdsp_scene_add(const radar_setup *radar, scene *found, const echo *user, int n_rows);
void rbdsp_scene_replace(const radar_setup *radar, scene *found, int k, const echo *user, int n_rows);
/* The last user takes its place. */
void rbdsp_scene_remove(const radar_setup *radar, scene *found, int k);
/* After users' parameters were changed, and their n_rows cleared. */
void rbdsp_scene_rebuild(const radar_setup *radar, scene *found, int n_rows);
void rbdsp_scene_measure(const radar_setup *radar, scene *found);

void rbdsp_scene_synthesise(const radar_setup *radar, scene *found, scene_user *entry, int n_rows);
/* Puts `user` and its rows in place k, and leaves the count and the residual alone. */
scene_user *rbdsp_scene_prepare(const radar_setup *radar, scene *found, int k, const echo *user, int n_rows);

/* The mean over antennas of the residual, steered to u; with `lever`, its derivative by the steering's u. */
split rbdsp_scene_beam(const radar_setup *radar, scene *found, double u, bool lever);

/* User k's row with all the others taken out, as an ideal transmitter would give it, and its array angle. */
split rbdsp_scene_isolate(const radar_setup *radar, scene *found, int k, angle_prior *prior);

/* How many complex numbers of the residual are free to be noise, and the power of each in the band. */
double rbdsp_scene_freedom(const radar_setup *radar, const scene *found);
double rbdsp_scene_noise_power(const radar_setup *radar, const scene *found);

/* Float arithmetic leaves errors that act like noise of this share of the frame's energy. */
#define ROUNDING_NOISE 1e-13

#endif
