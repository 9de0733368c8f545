/* Peaks of one map that may be the same echo. The map's losses can put a true peak below its own side lobe, or below its alias a
 * whole subcarrier away, so those are compared more exactly. The losers that come close become the winner's rivals. */
#ifndef RBDSP_CONTENDERS_H
#define RBDSP_CONTENDERS_H

#include "findings.h"

/* Among the peaks that contend with the first: those that share its lobe, which it climbs; or if it has none and
 * `compares_directions`, those at its Doppler shift; and its twin ranges.
 * Returns whether it may have changed the first, or the echo on trial. */
bool rbdsp_bring_best_first(findings *list, map_peak *first, map_peak *end, bool compares_directions);

/* Whether the map may have left out a contender of this peak, for the sake of stronger ones. */
bool rbdsp_lacks_contenders(const findings *list, const map_peak *peak);

/* For the last finding, just made of this peak: the contenders in its lobe that came close become its rivals. Only what the lobe
 * still holds could turn the verdict. */
void rbdsp_note_lobe_rivals(findings *list, const map_peak *peak);

/* Whether the peak shares its lobe with one of the findings from `first` on. */
bool rbdsp_went_with_lobe(const findings *list, const map_peak *peak, int first);

bool rbdsp_may_be_rival(const finding *entry, const map_peak *peak);

/* The peak is on trial, and went with one of the findings from `first` on. */
void rbdsp_note_rival(findings *list, const map_peak *peak, int first);

#endif
