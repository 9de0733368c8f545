"""The structured arrays that describe users: true ones and estimated ones."""

import enum
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_array

TARGET_DTYPE = np.dtype([("angle_rad", "f8"), ("range_m", "f8"), ("velocity_mps", "f8"), ("gain", "c16")])

# The layout of `rbdsp_target` in csrc/include/rbdsp.h.
ESTIMATE_DTYPE = np.dtype(
    [
        *TARGET_DTYPE.descr,
        ("snr_db", "f8"),
        ("angle_std_rad", "f8"),
        ("range_std_m", "f8"),
        ("velocity_std_mps", "f8"),
        ("flags", "i8"),
        ("frame", "i8"),
    ]
)


class Flag(enum.IntFlag):
    """Reasons to distrust an estimate: the bits of a result's `flags` field.

    Examples
    --------
    >>> rbdsp.Flag(6).name
    'RANGE_AMBIGUOUS|ENDFIRE'
    """

    DOPPLER_AMBIGUOUS = 1
    """Another velocity, with the angle that goes with it, fits about as well."""
    RANGE_AMBIGUOUS = 2
    """Another range fits about as well."""
    ENDFIRE = 4
    """So near the array's axis that the angle is poorly defined, or may be at the other end."""
    UNRESOLVED = 8
    """Too close to another target for the method to separate them."""
    WEAK = 16
    """Below the detection threshold; reported only because `n_targets` asked for it."""
    TARGET_LIMIT = 32
    """The frame holds more than `max_targets` targets."""
    ITERATION_LIMIT = 64
    """A solver stopped at its cap, or the frame at `max_work`, so the result is the best so far."""
    MODEL_MISMATCH = 128
    """The fit leaves much more than noise: the model, system, pilots or speed limit may be wrong."""
    ANGLE_AMBIGUOUS = 256
    """Another angle fits about as well, as on a grating lobe."""
    GHOST = 4096
    """A track that is a reflection of another: a mirror image, or an echo that came back by another path."""

    @classmethod
    def _missing_(cls, value: object) -> Any:
        """A result's `flags` are NumPy integers, which `enum` takes only where they equal a known member."""
        return super()._missing_(int(value) if isinstance(value, np.integer) else value)


def targets(
    angle_rad: ArrayLike, range_m: ArrayLike, velocity_mps: ArrayLike = 0.0, gain: ArrayLike = 1.0
) -> NDArray[np.void]:
    """Users as a one-dimensional structured array. Scalars are repeated for every user.

    Parameters
    ----------
    angle_rad : float or array (n_users,)
        From the array's axis, in [0, π]; broadside is π/2.
    range_m : float or array (n_users,)
        The one-way distance.
    velocity_mps : float or array (n_users,)
        Radial, and positive when approaching.
    gain : complex or array (n_users,)
        The echo's amplitude for each pair of transmit and receive antennas.

    Returns
    -------
    structured array (n_users,)
        With those four fields.

    Examples
    --------
    >>> rbdsp.targets([1.0, 2.0], 100, [30, -5])["range_m"]
    array([100., 100.])
    """
    columns = {
        "angle_rad": finite_array("angle_rad", angle_rad),
        "range_m": finite_array("range_m", range_m),
        "velocity_mps": finite_array("velocity_mps", velocity_mps),
        "gain": finite_array("gain", gain, np.complex128),
    }
    shapes = {column.shape for column in columns.values()} - {(), (1,)}
    if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
        came = ", ".join(f"{name} {column.shape}" for name, column in columns.items())
        raise ValueError(f"each argument must be a scalar or a list of one common length, got shapes {came}")
    users = np.empty(shapes.pop() if shapes else 1, TARGET_DTYPE)
    for name, column in columns.items():
        users[name] = column
    angles, ranges = users["angle_rad"], users["range_m"]
    outside = angles[(angles < 0) | (angles > math.pi)]
    if outside.size:
        raise ValueError(f"angle_rad must be in [0, π] radians, got {outside[0]:g}; is it in degrees?")
    if (ranges < 0).any():
        raise ValueError(f"range_m must not be negative, got {ranges.min():g}")
    return users


def checked_targets(users: object, name: str = "users") -> NDArray[np.void]:
    """A validated copy of any structured array with the target fields, an estimator's result included."""
    fields = TARGET_DTYPE.names or ()
    if not isinstance(users, np.ndarray | np.void) or not set(fields) <= set(users.dtype.names or ()):
        raise ValueError(f"{name} must be an array from rbdsp.targets(...), got {type(users).__name__}")
    return targets(*(users[field] for field in fields))
