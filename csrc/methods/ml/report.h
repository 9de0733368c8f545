/* From the search's target list to the caller's, with the checks of the residual that apply to a whole frame. */
#ifndef RBDSP_ML_REPORT_H
#define RBDSP_ML_REPORT_H

#include "target_list.h"

/* Whether the residual is bunched in time, as clipping and wrong pilots leave it and noise does not. */
bool rbdsp_residual_is_impulsive(const radar_setup *radar, const scene *found);

/* Whether it is bunched in delay. Direct leakage is, and it fills the spectrum as evenly as noise. */
bool rbdsp_residual_holds_leakage(const radar_setup *radar, target_list *list);
/* Whether it holds so many echoes that none stands out. */
bool rbdsp_residual_holds_crowd(const radar_setup *radar, target_list *list);

/* With reject_static: whether user k only soaks up clutter that drifts, and is not to be reported. */
bool rbdsp_is_static(const radar_setup *radar, const target_list *list, int k);

rbdsp_target rbdsp_report(const radar_setup *radar, const target_list *list, int k, int frame_flags);

/* A target that says nothing but its flags. */
rbdsp_target rbdsp_placeholder(const radar_setup *radar, const scene *found, int flags);

/* Whether the residual is no more than the model's own waves may be wrong by. */
bool rbdsp_residual_is_model_error(const radar_setup *radar, const target_list *list);

#endif
