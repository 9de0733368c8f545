/* The users found so far, and what is left of the frame without them. */
#ifndef RBDSP_SCENE_H
#define RBDSP_SCENE_H

#include "clutter.h"
#include "model/model.h"

/* A user takes five real numbers out of the noise. */
#define FREEDOM_PER_USER 2.5

typedef struct {
    int block, n_rows; /* 0 rows if it holds nothing */
} cache_tag;

typedef struct {
    echo user; /* may be changed at will: its waves follow when they are next asked for */

    echo_source source;
    bool is_aimed;
    echo subtracted;        /* what the residual was last made with */
    split waves[WAVE_ROWS]; /* (n_cached, n_slots and some) block b is kept in place b modulo n_cached */
    cache_tag *tags;

    /* Set by rbdsp_fit(). */
    echo_quality quality;
    double energy;       /* of its whole echo, less what goes with the clutter */
    double significance; /* the part of that which the other users could not take over */
} scene_user;

typedef struct {
    int count, capacity;
    int n_blank;             /* symbols that the caller left as zeros, which hold no noise */
    int n_held;              /* fits leave the first so many users as they are */
    scene_user *users;       /* (capacity + 1); the last is room for an echo on trial */
    split residual;          /* (n_rx, n_symbols, n_slots) */
    clutter_filter *clutter; /* with reject_static; else NULL */
    bool clutter_remains;    /* the filter's iterations did not get it all out of the frame */
    int delay_reach;         /* as echo_source's */
    bool needs_slopes;       /* whether the next fit is likely to want more of a wave than its first row */
    double frame_energy;     /* of what the model's error and rounding are shares of */
    double residual_energy;
    double band_excess;      /* the noise's density within the band over its mean; 1 unless it is set otherwise */

    int n_subtracted; /* users whose `subtracted` echoes are all that the residual lacks of the frame; or −1 */
    int n_cached;
    split beam, row;         /* (n_symbols, n_slots) and (n_slots) scratch */
    cplx *by_antenna[2], *by_symbol[2]; /* (n_rx) and (n_symbols) scratch */
} scene;

/* With room for max_targets users. */
void rbdsp_scene_create(radar_setup *radar, scene *found);

/* For a new frame: no users, and nothing kept of earlier ones. The residual is not set. */
void rbdsp_scene_clear(scene *found);
/* The same, and the residual is the frame. With reject_static, it first takes the clutter out of the frame itself. */
void rbdsp_scene_start(const radar_setup *radar, scene *found);

/* Each keeps the residual and its energy up to date. `n_rows` is 1, or WAVE_ROWS if a fit comes next. */
void rbdsp_scene_add(const radar_setup *radar, scene *found, const echo *user, int n_rows);
void rbdsp_scene_replace(const radar_setup *radar, scene *found, int k, const echo *user, int n_rows);
/* The last user takes its place. */
void rbdsp_scene_remove(const radar_setup *radar, scene *found, int k);
/* After users, or their count, were changed. */
void rbdsp_scene_rebuild(const radar_setup *radar, scene *found, int n_rows);
/* After the residual was. */
void rbdsp_scene_measure(const radar_setup *radar, scene *found);

void rbdsp_scene_swap(scene *found, int a, int b);

/* The entry's factors for each antenna and symbol. */
const echo_source *rbdsp_scene_source(const radar_setup *radar, const scene *found, scene_user *entry);
/* Changes its Doppler shift alone, which costs less than new waves where the shift only turns their phase. */
void rbdsp_scene_retune(const radar_setup *radar, const scene *found, scene_user *entry, double doppler);
/* Points `rows` at its waves in one block, of which at least n_rows are filled, until another block is asked for. */
void rbdsp_scene_waves(const radar_setup *radar, const scene *found, scene_user *entry, int block, int n_rows,
                       split rows[WAVE_ROWS]);

/* Σ by_antenna[r]·by_symbol[l]·residual[first_antenna + r][l] over n_antennas and one block's symbols. */
void rbdsp_scene_gather(const radar_setup *radar, const scene *found, const symbol_block *block, int first_antenna,
                        int n_antennas, const cplx *by_antenna, const cplx *by_symbol, split out);

static inline split residual_row(const radar_setup *radar, const scene *found, int antenna, int symbol)
{
    return split_at(frame_channel(radar, found->residual, antenna), (ptrdiff_t)symbol * radar->dft.n_slots);
}

/* How many complex numbers of the residual are free to be noise, and the power of each in the band. */
double rbdsp_scene_freedom(const radar_setup *radar, const scene *found);
double rbdsp_scene_noise_power(const radar_setup *radar, const scene *found);

/* The band's noise is denser than the residual's mean by chance up to this ratio; beyond it, a receive filter is the cause. */
#define FILTER_RATIO 1.1

static inline double filtered_band_excess(const radar_setup *radar, double ratio)
{
    return ratio > FILTER_RATIO ? smaller(ratio, (double)radar->dft.length / radar->config.n_subcarriers) : 1;
}

/* With this many symbols, the Doppler shift's turn within one holds under 0.4% of what the frame says of it. */
enum { LEAST_SPECTRAL_SYMBOLS = 16 };

/* Whether users that are apart can be fitted in the spectrum, with one transform a symbol for all their slopes. */
static inline bool fits_in_spectrum(const radar_setup *radar)
{
    const int n_symbols = radar->config.n_symbols;
    return radar->model->spectra && radar->stream->keeps_sizes && n_symbols >= LEAST_SPECTRAL_SYMBOLS &&
           2 * radar->stream->n_blocks > n_symbols && !radar->config.reject_static;
}

/* The noise power that the model's own error, and that of floats, amounts to. */
static inline double model_noise_power(const radar_setup *radar, const scene *found)
{
    return radar->model->error_share * found->frame_energy;
}

#endif
