/* Tones whose rates lie within a limit span a small space. Projected on it, a tone at many points becomes the same tone at a few
 * nodes, times their weights, and white noise stays white. */
#ifndef RBDSP_COMPACT_AXIS_H
#define RBDSP_COMPACT_AXIS_H

#include <stdbool.h>

#include "base/arena.h"

enum { MOST_BLOCK_NODES = 112 };

/* Projecting a point costs as much as its block has nodes, so long axes are cut into blocks. */
typedef struct {
    int first, count, first_node, n_nodes;
    float *basis;         /* (n_nodes, count) orthonormal rows */
    double center, scale; /* they are polynomials in sin(scale·(point − center)) */
} axis_block;

typedef struct {
    int most_points, most_cycles; /* of a block */
    int multiple;                 /* of its nodes */
    double most_share;            /* of the points: with more nodes than that, projecting is not worth its cost */
} axis_limits;

typedef struct {
    axis_limits limits;
    int n_blocks, n_nodes; /* no blocks: the nodes are the points themselves */
    axis_block *blocks;
    double *nodes, *weights;
    double limit, misfit; /* the highest rate, and the share of such a tone's energy that the nodes get wrong */
    float *bases;
    double *polynomials;
} compact_axis;

/* The caller checks memory->failed. */
void rbdsp_axis_create(compact_axis *axis, int most_points, axis_limits limits, arena *memory);

/* For ascending points with these weights, and rates from −limit to limit. It allocates nothing. */
void rbdsp_axis_plan(compact_axis *axis, const double *points, const double *weights, int n_points, double limit);

/* From real values at the points to those at the nodes. */
void rbdsp_axis_project(const compact_axis *axis, const float *values, float *out);

/* For each shift in turn: a basis, laid out as the block's, for points that are all later by that, which still gives the tones at
 * the nodes. */
void rbdsp_axis_shifted_bases(const compact_axis *axis, const axis_block *block, const double *shifts, int n_shifts, float *bases);

#endif
