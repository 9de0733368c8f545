/* The short path's target list and its residual.
 *
 * Each user's echo is expanded to first order about an anchor. A Gauss-Newton step then changes only the offsets from
 * the anchors and needs no transform. Only a user that has left the linear region is synthesised again. */
#ifndef RBDSP_SHORT_SCENE_H
#define RBDSP_SHORT_SCENE_H

#include "fit/normal.h"

/* Frames with more users are left to the full search. */
enum { SHORT_MAX_USERS = 12 };

typedef struct {
    echo anchor;
    double offsets[PER_USER]; /* of the gain's logarithm (real, imaginary), u, delay and Doppler shift */
    split rows[WAVE_ROWS];           /* (n_slots) the anchor's wave at unit gain, and its slopes by u, delay and Doppler */
    split wave;                       /* (n_slots) their sum at the offsets */
    cplx *steering;                   /* (n_rx) at the offsets */
    double behind[PER_USER];          /* how far the anchor has moved on since its slopes were taken */
    bool has_old_slopes;              /* whether it has */
    bool fresh;                       /* no step has been taken from this anchor */
    double wave_energy;               /* of the first row */

    double array_offset;              /* how far the receive array alone puts it from its u */

    /* Set by rbdsp_short_assess(). */
    double distinct_share; /* of its energy, which the other users could not take over */
    double doppler_inflation; /* its Doppler shift's variance, over what it would be if all else were known */
    echo_quality quality;

    /* The caller's own notes. */
    bool settled, confirmed, searched_again;
} short_user;

typedef struct {
    int count, capacity;
    short_user *users; /* (capacity) */
    bool rejects_dc;
    split *residual;   /* (n_rx) rows: the frame, or those of `scratch` */
    double frame_energy, residual_energy;
    double fourth_moment; /* of the residual */
    double band_excess;   /* the noise's density within the band over its mean */

    split scratch, beam, doppler_phase;
    cplx *weights;                           /* (n_rx) */
    cplx (*products)[WAVE_ROWS][WAVE_ROWS]; /* (capacity, capacity): conj(a's rows)·(b's rows) as [b's][a's], b ≤ a */
    quadratic normal;
    bool is_step_cut; /* the last step ended where the linear model is trusted no further */
    float *inverse;
    double *units; /* what brings the normal matrix's diagonal to 1 */
} short_scene;

void rbdsp_short_scene_create(radar_setup *radar, short_scene *scene);

/* No users: the residual is the frame. */
void rbdsp_short_clear(const radar_setup *radar, short_scene *scene);

/* Puts `user` in place k, which may be the next free one, with the gain that fits the residual best. */
void rbdsp_short_place(const radar_setup *radar, short_scene *scene, int k, const echo *user);
/* Adds a user with no gain, for the fit to find. */
void rbdsp_short_expect(const radar_setup *radar, short_scene *scene, const echo *user);
/* The last user takes its place. */
void rbdsp_short_drop(const radar_setup *radar, short_scene *scene, int k);

/* These leave the residual for a rebuild to mend. The step is in the offsets. */
void rbdsp_short_anchor(const radar_setup *radar, const short_scene *scene, short_user *user, const echo *anchor);
/* Moves the anchor to where its offsets put it `now`, with a new wave but the slopes that it has. */
void rbdsp_short_advance(const radar_setup *radar, const short_scene *scene, short_user *user, const echo *now);
void rbdsp_short_move(const radar_setup *radar, short_user *user, const double *step);
void rbdsp_short_rebuild(const radar_setup *radar, short_scene *scene);

/* Fills the products of users b ≤ a. */
void rbdsp_short_multiply_rows(const radar_setup *radar, short_scene *scene, int a, int b);

/* The mean of the residual over the middle n_antennas, steered to u; with user k's echo put back, unless k < 0. */
split rbdsp_short_beam(const radar_setup *radar, short_scene *scene, double u, int n_antennas, int k);

/* The anchor with its offsets. */
echo rbdsp_short_echo(const radar_setup *radar, const short_user *user);

/* These rows stay in the first-level cache, where a pass costs less than the meter's unit. */
static inline void charge_passes(const radar_setup *radar, double passes)
{
    charge(radar->work, 0.55 * passes * radar->dft.length);
}

static inline double antenna_place(const radar_setup *radar, int r) { return r - (radar->config.n_rx - 1) / 2.0; }

static inline double short_energy(const radar_setup *radar, const short_user *user)
{
    return c_power(user->anchor.gain) * (square(1 + user->offsets[0]) + square(user->offsets[1])) * user->wave_energy *
           radar->config.n_rx;
}

/* The receive array loses this share of a match, times the square of an error in u. */
static inline double short_array_stiffness(const radar_setup *radar) { return PI * PI * (square(radar->config.n_rx) - 1) / 12; }

/* How many complex numbers of the residual are free to be noise, and the power of each in the band. */
static inline double short_freedom(const radar_setup *radar, const short_scene *scene)
{
    return larger((double)radar->config.n_rx * (radar->dft.length - scene->rejects_dc) - FREEDOM_PER_USER * scene->count, 1);
}
static inline double short_noise_power(const radar_setup *radar, const short_scene *scene)
{
    return larger(scene->band_excess * scene->residual_energy / short_freedom(radar, scene),
                  ROUNDING_NOISE * scene->frame_energy);
}

#endif
