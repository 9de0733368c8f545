/* Where a grid's model ends, the full samples take the strong echoes out exactly, and the grid is made again from what is left. It
 * then models only how those echoes move from there, so its errors shrink with every such correction. */
#ifndef RBDSP_CORRECTION_H
#define RBDSP_CORRECTION_H

#include "samples.h"

typedef struct {
    samples_observation *exact;
    const rbdsp_frame *frame;
    float *left; /* a frame's worth */
} corrector;

/* The share of an echo that a correction's clutter filter takes, and the grid's does not. */
double rbdsp_correction_defect(const corrector *tools);

/* Makes the residual of the full samples that of the frame less these echoes; and if it `filters`, less most clutter. */
void rbdsp_take_exactly(const corrector *tools, const observation *grid, const scatterer *const *echoes, int count, bool filters);

/* Makes the grid's residual that of the frame less these echoes. The caller subtracts any others, and then filters. */
void rbdsp_correct(const corrector *tools, observation *grid, const scatterer *const *echoes, int count, bool filters);

#endif
