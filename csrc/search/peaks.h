/* From a map of the residual to new findings. */
#ifndef RBDSP_SEARCH_PEAKS_H
#define RBDSP_SEARCH_PEAKS_H

#include "findings.h"

/* Tries the peaks of one map. Returns whether it added an echo or a notch. */
bool rbdsp_add_peaks(findings *list);

/* Adds the best peak that would be listed, however weak. Returns whether there was one. */
bool rbdsp_add_weak_peak(findings *list);

#endif
