"""From points to objects."""

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.checks import finite_number
from rbdsp._model.targets import ESTIMATE_DTYPE
from rbdsp.estimate._grouping import MAX_POINTS, group_frames

# The layout of `rbdsp_object` in csrc/include/rbdsp_group.h.
OBJECT_DTYPE = np.dtype([*ESTIMATE_DTYPE.descr, ("extent_m", "f8"), ("n_points", "i8")])


def group(found: NDArray[np.void], size_m: float = 6.0) -> NDArray[np.void]:
    """Merge the points that lie close together and move together into objects, such as vehicles.

    A lone point at an object's bearing that is weaker and flagged as ambiguous is taken for a side lobe of
    that object. It counts in `n_points` and in nothing else.

    Parameters
    ----------
    found : ndarray of ESTIMATE_DTYPE, shape (n_points,)
        An estimator's result for one frame or for a batch. Each `frame` is grouped by itself.
    size_m : float
        The length of the largest object. Points that are certainly farther apart are never merged.

    Returns
    -------
    ndarray of OBJECT_DTYPE, shape (n_objects,)
        By frame, then by angle. The fields are an estimate's, for the object's centre, with `extent_m`
        (the largest distance between two of its points) and `n_points`. The standard deviations allow for
        the parts of an object of `size_m` that were not seen. `gain` and `snr_db` hold the points' summed
        power, and `flags` are those of the strongest point.

    Examples
    --------
    >>> system = rbdsp.System()
    >>> pilots = rbdsp.pilots.recommended(system)
    >>> points = rbdsp.targets([1.0, 1.03, 2.0], [120.0, 122.0, 80.0], [20.0, 20.0, -5.0])
    >>> samples = rbdsp.simulate.echo(system, points, pilots, noise_power=100.0, rng=0)
    >>> objects = rbdsp.estimate.group(rbdsp.estimate.Estimator(system, pilots=pilots)(samples))
    >>> objects["n_points"], objects["range_m"].round(), objects["extent_m"].round()
    (array([2, 1]), array([121.,  80.]), array([4., 0.]))
    """
    size_m = finite_number("size_m", size_m, 1e-9, 1e9)
    fields = ESTIMATE_DTYPE.names or ()
    if not isinstance(found, np.ndarray) or found.ndim != 1 or set(fields) - set(found.dtype.names or ()):
        came = f"{found.dtype} {found.shape}" if isinstance(found, np.ndarray) else type(found).__name__
        raise ValueError(f"found must be an estimator's result, a 1-D array of ESTIMATE_DTYPE, got {came}")
    points = found[np.argsort(found["frame"], kind="stable")][list(fields)].astype(ESTIMATE_DTYPE)
    frames, counts = np.unique(points["frame"], return_counts=True)
    if counts.max(initial=0) > MAX_POINTS:
        raise ValueError(
            f"found must have at most {MAX_POINTS} points in a frame, got {counts.max()} in frame "
            f"{frames[counts.argmax()]}; number the frames in its `frame` field"
        )
    objects = np.empty(len(points), OBJECT_DTYPE)
    return objects[: group_frames(points, counts, size_m, objects)].copy()
