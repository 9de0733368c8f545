# Estimation without the GIL, for Cython code: `from rbdsp.capi cimport Target, execute, plan_of`.
#
# plan_of(estimator)     the plan of an rbdsp.estimate.Estimator; valid while you hold the estimator
# execute(plan, samples, n_targets, found)
#                        one contiguous frame; n_targets is -1 if unknown; `found` has room for
#                        estimator.max_targets. Returns the count, or a negative status.
# set_pilots(plan, pilots)   contiguous, in the shape of estimator.pilots. Returns 0 or a negative status.
# status_text(status)    what a status means
from rbdsp._core cimport Target, execute, plan_of, set_pilots, status_text
