/* Echoes that share a main lobe. The best single echo is then none of them, and no move of one mends that. But
 * their side lobes fill the band, and part them in range as finely as the band can. Dividing each frequency by the power received
 * around it lets those be heard beside the main lobe. */
#ifndef RBDSP_SHARED_LOBE_H
#define RBDSP_SHARED_LOBE_H

#include "findings.h"

/* Marks the findings whose lobes touch that of this place, directly or through others: a row. `is_member` has room for
 * MOST_FINDINGS. Returns the strongest, which has no energy if there is none. */
scatterer rbdsp_mark_row(const findings *list, const double *at, bool *is_member);
/* Close echoes creep, and a fresh start that beats an unfinished fit may still be the worse. Returns the energy gained. */
double rbdsp_settle_row(findings *list, const bool *is_member);
void rbdsp_remove_row(findings *list, const bool *is_member);

/* If findings share the lobe of this peak, fits them further, or seeks them all anew by their side lobes. Returns whether that left
 * less. */
bool rbdsp_part_shared_lobe(findings *list, const map_peak *peak);

#endif
