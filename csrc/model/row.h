/* The samples in which one user is searched for: one beam of the receive array, with a row for each block.
 *
 * In a long frame each row is the sum of its symbols, turned back by one Doppler shift. That shift is then known up to its
 * aliases, which the symbol rate cannot tell apart, and the search only chooses among those. */
#ifndef RBDSP_ROW_H
#define RBDSP_ROW_H

#include "stream.h"

/* What a receive array knows of the angle: a match counts 1/(1 + stiffness·(u − this u)²) of its energy. */
typedef struct {
    double u, stiffness;
} angle_prior;

enum { KEPT_ALIASES = 6 };

typedef struct {
    split bins; /* the whole band, pointing at bin 0 */
    double doppler;
} despread_band;

/* What takes a symbol's samples to the band's bins, times the conjugate reference. */
typedef struct {
    split *weights, *spectra, *bands; /* one for each offset between two subcarriers */
    split interleaved;
} despreader;

typedef struct {
    split samples; /* (n_blocks, n_slots); the caller's */
    angle_prior prior;
    int window;      /* subcarriers on each side of a far echo's origin that hold nearly all its energy */
    double duration; /* of the frame, in symbols without CP */

    /* The Doppler shifts to search: first_doppler + n·doppler_step. */
    double first_doppler, doppler_step;
    int n_dopplers;
    bool skips_aliases; /* a long frame has too many to try them all */

    fine_spectrum *spectra; /* (n_symbols) of a short frame */
    double doppler;         /* that a long frame's rows were turned back by, as subcarrier `origin` sees it */
    int origin;
    despread_band *kept;    /* (KEPT_ALIASES) of a long frame */
    int *n_kept;
    unsigned n_loads;       /* tells what was worked out for this row from what was for another */
    despreader despreader;  /* of a long frame */
    split parts[2], *offsets[2], interleaved, walked[2]; /* scratch */
    float *power;                                  /* the same */
} search_row;

void rbdsp_row_create(radar_setup *radar, search_row *row);

/* `doppler` and `origin` matter in a long frame alone. */
void rbdsp_row_load(const radar_setup *radar, search_row *row, split samples, angle_prior prior, double doppler,
                    int origin);

/* The row's spectrum at this Doppler shift times the conjugate reference, summed in phase over symbols: `count` bins from
 * `first`, with zeros outside the band and in the padding. `slope`, if its re is not NULL, takes the derivative by the
 * shift, which a long frame does not have. */
void rbdsp_despread(const radar_setup *radar, const search_row *row, double doppler, int first, int count, split out,
                    split slope);

/* The same for the whole band of one symbol, at the shift and times the factor last tuned to. `out` starts at the band's
 * first bin. */
void rbdsp_despreader_create(radar_setup *radar, despreader *tools);
void rbdsp_despreader_tune(const radar_setup *radar, const despreader *tools, double doppler, cplx factor);
void rbdsp_despread_symbol(const radar_setup *radar, const despreader *tools, split samples, int kind, bool add, split out);

/* The row's power in `count` bins of the samples' spectrum, from `first`, scaled so that noise gives each bin `terms`
 * times the power of one of the row's samples. Returns `terms`. */
double rbdsp_row_power(const radar_setup *radar, const search_row *row, double first, int count, float *out);

/* The row's energy within `reach` bins of `bin`. Sets how many samples' worth of noise that holds. */
double rbdsp_energy_near(const radar_setup *radar, const search_row *row, double bin, int reach, double *noise_terms);

/* The n-th shift to search, for an echo with this origin. */
static inline double doppler_to_search(const radar_setup *radar, const search_row *row, int n, int origin)
{
    const double doppler = row->first_doppler + n * row->doppler_step;
    return is_long_frame(radar) ? doppler * carrier_ratio(radar, origin) / carrier_ratio(radar, row->origin) : doppler;
}

/* An array cannot tell one endfire from the other. */
static inline double prior_offset(angle_prior prior, double u) { return 2 * wrapped((u - prior.u) / 2); }
static inline double prior_share(angle_prior prior, double u)
{
    return 1 / (1 + prior.stiffness * square(prior_offset(prior, u)));
}

#endif
