/* An observation on a grid of (time, channel, frequency) points: a channel as it is given, or samples divided by their pilots.
 * Each axis is projected on a few nodes where the limits of speed and range allow it. */
#ifndef RBDSP_GRID_OBSERVATION_H
#define RBDSP_GRID_OBSERVATION_H

#include "compact_axis.h"
#include "observation.h"

/* A Doppler shift also turns the phase within a symbol. Repeated symbols are projected with a basis for each of this many parts
 * of a symbol, which leaves that turn 30 dB weaker. */
enum { SYMBOL_PARTS = 32 };

/* The band is projected in short blocks first, which costs little, and then what those leave as a whole. */
enum { FREQUENCY_STAGES = 2 };

/* A DC offset of 1, laid out as a point_grid. */
typedef struct {
    split whole, moving; /* before the clutter filter, and after */
    double energy;       /* of the second, on a channel; 0 if there is nothing to remove */
} dc_shape;

typedef struct {
    observation seen; /* first, so that its methods can find the rest */
    compact_axis time_axis, frequency_stages[FREQUENCY_STAGES];
    bool keeps_band, projects_band; /* it may not; it does, in either stage */
    double *frequencies, *column_sizes; /* (n_subcarriers) in subcarriers; the pilots', less what is left out */
    double n_lit;                       /* subcarriers */
    float *mask;

    split row_turns;     /* (n_rows, pilots.stride) undo the pilots' phases, where those change */
    split channel_turns; /* (n_channels, pilots.stride) undo all other known phases */
    split half_bin;      /* (fft_size) moves subcarriers at half bins to whole ones */
    float *frequency_bases[FREQUENCY_STAGES]; /* each block's, transposed */
    float *part_bases;      /* for each block of time, SYMBOL_PARTS bases */
    bool follows_turn;      /* whether those differ */

    split rows;  /* (n_times, n_channels, pilots.stride) before the projection over frequency */
    int32_t *row_ticks; /* (pilots.stride) their frequencies */
    split as_loaded; /* after it: the residual before any echo was subtracted */
    split staged; /* the same between its stages */
    split block; /* one block of time on one channel, before its projection; or rows times their mask */
    float *tile, *symbols; /* samples before and after the projection of repeated symbols */

    float *dc_samples; /* (fft_size) interleaved ones */
    dc_shape dc_rows, dc_residual;
    double overrun_spread; /* the most that a point holds, on average, of what walls echo of other symbols */
} grid_observation;

/* The caller checks memory->failed. */
void rbdsp_grid_observation_create(grid_observation *grid, const radar_model *model, bool keeps_band, arena *memory);

/* The share of a symbol that an echo from this range takes from its neighbours; and the reverse, which is infinite if none does. */
double rbdsp_overrun(const radar_model *model, double range_m);
double rbdsp_range_of_overrun_m(const radar_model *model, double overrun);

/* How far the grid holds. Each is infinite if it holds for all that is asked for, and the range may be less than 0. */
typedef struct {
    double range_m, doppler;
} grid_reach;
grid_reach rbdsp_grid_reach(const radar_model *model);

static inline bool is_beyond(grid_reach reach, const double *at)
{
    return at[AT_RANGE] > reach.range_m || fabs(at[AT_DOPPLER]) > reach.doppler;
}

/* grid_load.c */
void rbdsp_grid_loading_create(grid_observation *grid, arena *memory);
void rbdsp_grid_loading_plan(grid_observation *grid, bool resizes);
/* Fills the residual. Returns the rows before their projection over frequency: the residual itself, if there is none. */
point_grid rbdsp_grid_load_rows(const grid_observation *grid, const scaled_frame *input);
double rbdsp_grid_load(observation *seen, const scaled_frame *input);

/* grid_cut.c */
double rbdsp_grid_cut_beside(const observation *seen, const scatterer *echo, const int32_t *ends, double noise_power);

/* grid_overrun.c. The defects are those of observation.clutter_defect. */
void rbdsp_grid_overrun_plan(grid_observation *grid);
double rbdsp_near_clutter_defect(const grid_observation *grid); /* from the residual, before it is filtered */
double rbdsp_far_clutter_defect(const grid_observation *grid, double cut_energy); /* from what stood still and was cut away */

/* grid_dc.c */
bool rbdsp_has_moving_dc(const radar_model *model);
void rbdsp_grid_dc_create(grid_observation *grid, arena *memory);
void rbdsp_grid_dc_plan(grid_observation *grid); /* last, as it loads a frame */
/* Fits each channel's own offset. Returns whether there was a shape to fit. */
bool rbdsp_subtract_dc(const radar_model *model, const dc_shape *shape, const point_grid *from);

#endif
