/* What the data are. An observation holds a frame's residual in white noise, and gives an echo, its derivatives and its match.
 * The search sees nothing else of the frame.
 *
 * Times are in symbols without a prefix, from the middle of the frame, and Doppler shifts are the carrier's, in subcarriers. */
#ifndef RBDSP_OBSERVATION_H
#define RBDSP_OBSERVATION_H

#include "fft/plain_dft.h"
#include "pilot_grid.h"
#include "receiver.h"
#include "response/response.h"

/* An echo and its slopes by its three coordinates. */
enum { AT_U, AT_RANGE, AT_DOPPLER, COORDINATES, ECHO_COLUMNS = 1 + COORDINATES };

enum { MOST_NOTCHES = 8 };

typedef struct {
    double at[COORDINATES]; /* cos θ, the range in metres at the middle of the frame, and the Doppler shift */
    cplx gain;
    int slot; /* where its rows are kept */

    /* For a gain of 1, set by rbdsp_shape(). */
    double ratio;                  /* of the frequency at the middle of its spectrum, to the carrier */
    double energy, whole_energy;   /* after the clutter filter, and before */
    cplx parallel[COORDINATES];    /* each slope's component along the echo itself */
    double sharpness[COORDINATES]; /* the energy of the rest of each slope, over the echo's */
} scatterer;

typedef struct {
    double at[COORDINATES]; /* that its rows were shaped for */
    cplx matches[ECHO_COLUMNS];
    double matched_energy; /* the residual's when those were taken, which any change to it alters */
} slot_state;

/* Fits ask again for the products of echoes that have not moved. */
enum { REMEMBERED_SLOTS = 16 };
typedef struct {
    double at[2][COORDINATES];
    cplx products[ECHO_COLUMNS][ECHO_COLUMNS];
} remembered_pair;

/* What both kinds of observation are made from. */
typedef struct {
    const rbdsp_config *config; /* without its arrays */
    const kernel_table *kernels;
    work_meter *work;
    rbdsp_calibration calibration; /* the same */
    array_response response;
    pilot_grid pilots;
    receiver rx;
    plain_dft symbol_dft; /* for samples */
    double most_doppler;
    int n_slots;
} radar_model;

static inline bool takes_samples(const radar_model *model) { return model->config->domain == RBDSP_DOMAIN_SAMPLES; }
static inline double comb_period_m(const radar_model *model) { return symbol_m(model->config) / model->pilots.comb; }
static inline bool has_half_bins(const radar_model *model)
{
    return takes_samples(model) && fmod(lowest_subcarrier(model->config), 1) != 0;
}

typedef struct observation observation;

typedef struct {
    /* Follows the pilots. Only their phases have changed, unless `resizes`. */
    void (*plan)(observation *seen, bool resizes);
    /* Fills the residual, and returns its energy before the clutter filter. */
    double (*load)(observation *seen, const scaled_frame *input);
    /* Fills the fast rows from the spectra; NULL if they are the same. */
    void (*shape)(const observation *seen, const scatterer *echo);
    void (*subtract)(const observation *seen, const scatterer *echo, cplx gain);
    /* Applies the clutter filter to the residual, and returns its energy. */
    double (*filter)(const observation *seen);
    /* Fills `sum` and `slope`. */
    void (*gather)(const observation *seen, const scatterer *echo);
    /* The same sum for MAX_LANES evenly spaced Doppler shifts: (band.stride, n_channels) cells. */
    void (*cells)(const observation *seen, double first, double step, float *cells);
    /* The power that this observation's own errors leave in any one direction, as a share of the echo's energy. `in_lines`
     * allows for the few places where periodic pilots gather them, which most often lie beyond the limits. */
    double (*defect)(const observation *seen, const scatterer *echo, bool in_lines);
    /* The energy of an echo with this spectrum on part of the band, given the spectrum's own; NULL if they are the same. */
    double (*part_energy)(const observation *seen, const frequency_axis *part, split spectrum, double own);
    /* If most_noise_power is finite: the energy, above noise, that was cut away at the echo's Doppler shift between two ticks. */
    double (*cut_beside)(const observation *seen, const scatterer *echo, const int32_t *ends, double noise_power);
} observation_methods;

struct observation {
    const observation_methods *methods;
    const radar_model *model;
    unsigned version, size_version; /* of the pilots that it follows */

    frequency_axis band;
    point_grid residual; /* its weights' squares add up to 1 */
    split saved[2];      /* room for as much */
    double *times, middle_time; /* (residual.n_times), and from the first symbol to their origin */
    double time_spread;         /* rms */
    double lowest[COORDINATES], highest[COORDINATES]; /* where the model holds */
    double range_period_m;                            /* if not 0, the echo repeats after this */
    double twin_range_m;                              /* if not 0, much of it may recur this much nearer or farther */
    double cell_noise;                                /* the mean power that noise of power 1 gives the band's cells */
    double freedom;     /* complex numbers of noise in the residual */
    double error_share; /* of an echo's energy, that the model may get wrong in any way */
    double echo_work;   /* of subtracting or gathering a usual one */

    /* An echo is nearly a slow row over time, times a fast row over all else. The slope by Doppler shift has a second of each. */
    int n_fast_rows, fast_length;
    float *slots;
    slot_state *slot_states;
    remembered_pair *pairs; /* (REMEMBERED_SLOTS, REMEMBERED_SLOTS) */

    split sum, slope;   /* (n_channels, band.stride) the residual summed against an echo's tone, and its slope by Doppler shift */
    phase_ramp *phases; /* (residual.n_times) scratch */

    /* Of the frame loaded. */
    double scale, energy;
    double least_noise_power; /* what rounding amounts to */
    double most_noise_power;  /* from what a projection cut away; infinite without one */
    double clutter_defect;    /* the mean power that the clutter filter may have left, as noise */
    int n_notches;            /* see notch.h; they have the last slots */
    scatterer notches[MOST_NOTCHES];
    double notched_freedom;
};

/* For each kind's own create: room for these at most. The caller checks memory->failed. */
void rbdsp_observation_create(observation *seen, const observation_methods *methods, const radar_model *model, int most_points,
                              int row_length, int n_fast_rows, arena *memory);
/* For each kind's own plan: the times, from the first symbol's, and the ranges that no limit narrows. */
void rbdsp_observe_times(observation *seen, const double *times, const double *weights, int count, double most_doppler);
void rbdsp_observe_all_ranges(observation *seen, bool repeats);
/* For each kind's own cells: adds up to 64 rows at these times. */
void rbdsp_add_cells(const observation *seen, const point_grid *rows, const double *times, double first, double step,
                     unsigned lanes, bool add, float *cells);

/* Follows the pilots, if they have changed. */
void rbdsp_observation_follow(observation *seen);

/* Returns 1, 0 for a frame of zeros, or a status. */
int rbdsp_observe(observation *seen, const rbdsp_frame *frame);

/* Call after an echo has moved, or has been copied from an earlier self; it costs nothing if its rows still hold. */
void rbdsp_shape(const observation *seen, scatterer *echo);

/* The inner products of two echoes' columns, for gains of 1 and after the clutter filter, taking each as slow times fast. */
void rbdsp_echo_products(const observation *seen, const scatterer *a, const scatterer *b, cplx out[ECHO_COLUMNS][ECHO_COLUMNS]);

/* Those of a's columns with b itself. */
void rbdsp_column_products(const observation *seen, const scatterer *a, const scatterer *b, cplx out[ECHO_COLUMNS]);

/* The sum over channels of conj(a)·b, for two spectra on the band or on a part of it. */
void rbdsp_conj_product(const observation *seen, const frequency_axis *band, split a, split b, split out);

/* Fills `sum` and `slope`. */
static inline void rbdsp_gather(const observation *seen, const scatterer *echo) { seen->methods->gather(seen, echo); }

/* The exact inner products of an echo's columns with the residual. It leaves `sum` set. */
void rbdsp_match(const observation *seen, const scatterer *echo, cplx out[ECHO_COLUMNS]);
/* The same without `sum`. It costs nothing if neither has changed since their last match. */
void rbdsp_recall_match(const observation *seen, const scatterer *echo, cplx out[ECHO_COLUMNS]);

void rbdsp_copy_residual(const observation *seen, split from, split to);

static inline int spectrum_length(const observation *seen) { return seen->residual.n_channels * seen->band.stride; }

static inline size_t slot_floats(const observation *seen)
{
    const size_t fast = seen->methods->shape ? (size_t)seen->n_fast_rows * (size_t)seen->fast_length : 0;
    return 2 * (SPECTRUM_ROWS * (size_t)spectrum_length(seen) + 2 * (size_t)padded(seen->residual.n_times) + fast);
}

static inline split slot_row(const observation *seen, const scatterer *echo, size_t before, int index, int length)
{
    float *re = seen->slots + (size_t)echo->slot * slot_floats(seen) + 2 * (before + (size_t)index * (size_t)length);
    return (split){re, re + length};
}

static inline split slow_row(const observation *seen, const scatterer *echo, int row)
{
    return slot_row(seen, echo, 0, row, padded(seen->residual.n_times));
}

static inline split spectrum_row(const observation *seen, const scatterer *echo, int row)
{
    return slot_row(seen, echo, 2 * (size_t)padded(seen->residual.n_times), row, spectrum_length(seen));
}

static inline split fast_row(const observation *seen, const scatterer *echo, int row)
{
    const size_t before = 2 * (size_t)padded(seen->residual.n_times) + SPECTRUM_ROWS * (size_t)spectrum_length(seen);
    return seen->methods->shape ? slot_row(seen, echo, before, row, seen->fast_length) : spectrum_row(seen, echo, row);
}

/* How much a Doppler shift grows with each tick of frequency, as a share of the carrier's. */
static inline double doppler_squint(const observation *seen)
{
    const array_response *response = &seen->model->response;
    return response->is_physical ? seen->band.tick_hz / response->carrier_hz : 0;
}

/* Whether the clutter filter takes the mean over time out of such an echo. An alias of what stands still is a subcarrier off, and
 * pilots that change tell it from a wall. */
static inline bool loses_its_mean(const observation *seen, double doppler)
{
    const radar_model *model = seen->model;
    return model->config->reject_static && (fabs(doppler) < 0.5 || !seen->methods->shape || model->pilots.repeats);
}

static inline grid_tone tone_of(const observation *seen, const scatterer *echo)
{
    return (grid_tone){echo->at[AT_DOPPLER], doppler_squint(seen), echo->ratio};
}

static inline double echo_energy(const scatterer *echo) { return c_power(echo->gain) * echo->energy; }

#endif
