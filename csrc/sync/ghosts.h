/* Where the waveform's spectrum is weak, dividing by it cannot be exact, and each path is surrounded by ghosts. Pilots with
 * structure have strong ones, and so have long prefixes and repeated symbols. One that lies before the leakage would be
 * taken for it. But their pattern is known, so the paths are fitted, strongest first, and their ghosts subtracted. */
#ifndef RBDSP_SYNC_GHOSTS_H
#define RBDSP_SYNC_GHOSTS_H

#include "buffer.h"

/* What a loaded division makes of one path. */
typedef struct {
    float *passed; /* the share of each frequency, pointing at bin 0 of the remover's DFT */
    double gain;   /* the path's amplitude */
    double ghost;  /* the strongest ghost's power over the path's */
    double blur;   /* the most by which its own pulse departs from the ideal one, over its amplitude */
} ghost_pattern;

/* It works on a stretch of the response, (n_watched, length), that wraps round if the waveform repeats within it. */
typedef struct {
    centred_dft dft;
    int length, first, end; /* the taps from `first` to `end` are all distinct */
    bool *is_path;          /* (length) */
    split paths;            /* (n_watched, length) the fit so far */
} ghost_remover;

int rbdsp_ghost_remover_create(ghost_remover *g, sample_buffer *buffer, int repeat, int cycle, int length, int peak);

/* Forgets the fit, but not which taps hold paths. */
void rbdsp_begin_paths(const ghost_remover *g, const sample_buffer *buffer);

/* One step of steepest descent on the taps that hold paths. `rest` is what the fit leaves of the response. */
void rbdsp_fit_paths(const ghost_remover *g, const sample_buffer *buffer, const ghost_pattern *pattern, split rest);

/* Puts the paths back into `rest`, without their ghosts. */
void rbdsp_restore_paths(const ghost_remover *g, const sample_buffer *buffer, const ghost_pattern *pattern, split rest);

#endif
