/* The delay of several echoes that move together, such as the points of one vehicle.
 *
 * Close echoes make up for each other's errors, so none leaves a wrong range side lobe alone. This scans their common delay on
 * the whole band, with the best gains at each. Their angles are biased too, so echoes half a lobe beside them join in. */
#ifndef RBDSP_COMMON_DELAY_H
#define RBDSP_COMMON_DELAY_H

#include "model/model.h"

enum { MOST_ALIGNED = 8 };

typedef struct {
    split basis[MOST_ALIGNED], bins, product; /* (n_bins) */
    float *profile, *total;
} delay_aligner;

void rbdsp_delay_aligner_create(radar_setup *radar, delay_aligner *aligner);

/* What to add to every delay so that the echoes fit best. The row holds what they leave. They come strongest first, and
 * are taken to share the first one's Doppler shift. */
double rbdsp_common_delay(const radar_setup *radar, const search_row *row, const delay_aligner *aligner, const echo *users,
                          int count);

#endif
