/* Points of one object that light neighbouring lobes. Their sum fades in and out along the lobes' broad hill over range, so one at
 * a time they are found tens of cells off, and each error then needs further points. */
#ifndef RBDSP_OBJECT_H
#define RBDSP_OBJECT_H

#include "findings.h"

/* Tries each new row of lobes whose findings lie far apart in range as one object. The map must have been scanned. Returns whether
 * any left less. */
bool rbdsp_gather_objects(findings *list);

/* Whether finding k is in such a row of a short frame, with more findings than side lobes can part. They then seldom are what is
 * there: an object that was not gathered, an echo beyond the speed limit, or one of other pilots. */
bool rbdsp_is_in_jumble(const findings *list, int k);

#endif
