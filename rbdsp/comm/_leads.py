"""Where a path that is not yet known may be, and how it would move there.

The weights are the expected numbers of such paths, in directions that no probe has tried lately.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp.comm._bearings import NO_TRACK, Bearings
from rbdsp.comm._hypotheses import Hypotheses, Motion, hypotheses

_ANYWHERE_WEIGHT = 0.1
_ANYWHERE = np.linspace(-1, 1, 11)
_COTANGENT_RATE_STD = 1.2  # 15 m/s along a road that is 12 m away
_LEAST_RATE_STD = 0.03

_IMAGES_WEIGHT = 0.6
# An image in a wall along the road has the user's x and is farther from the array's axis, so its cotangent is
# a fixed share of the user's. Shares above one lead from an image back to the user.
_IMAGE_SHARES = np.array([0.2, 0.3, 0.42, 0.56, 0.72, 0.88, 1.4, 2.0, 2.8])
_IMAGE_SPREAD = 0.2  # of a share, which fills the gaps between them
_LEAST_COTANGENT = 0.05

_TRACK_WEIGHT = 0.3
_TRACK_MOTIONS = np.array([Motion.ROAD, Motion.TRACK_RATE, Motion.TRACK_ANGLE])[:, None]
_TRACK_RATE_ERRORS = np.array([0.1, 0.3, 0.1])[:, None]  # as shares of the rate, for each of those


def unknown_rate_std(cosine: ArrayLike) -> NDArray[np.float64]:
    return _COTANGENT_RATE_STD * (1 - 0.9 * np.square(cosine)) ** 1.5


def anywhere() -> Hypotheses:
    return hypotheses(
        weight=_ANYWHERE_WEIGHT / len(_ANYWHERE),
        cosine=_ANYWHERE,
        variance=(np.diff(_ANYWHERE)[0] * 0.6) ** 2,
        rate_variance=unknown_rate_std(_ANYWHERE) ** 2,
        level_std_db=np.inf,
    )


def images(path: np.void) -> Hypotheses:
    """Of a path that is known, or was."""
    sine = np.sqrt(max(1 - path["cosine"] ** 2, 1e-3))
    cotangent = _IMAGE_SHARES * path["cosine"] / sine
    sines = 1 / np.hypot(1, cotangent)
    slowing = _IMAGE_SHARES * (sines / sine) ** 3
    rate = slowing * path["rate"]
    spread = _IMAGE_SPREAD * np.hypot(cotangent, _LEAST_COTANGENT) * sines**3
    return hypotheses(
        weight=_IMAGES_WEIGHT / len(_IMAGE_SHARES),
        cosine=cotangent * sines,
        variance=spread**2 + slowing**2 * path["variance"],
        rate=rate,
        rate_variance=slowing**2 * path["rate_variance"] + (_IMAGE_SPREAD * rate) ** 2 + _LEAST_RATE_STD**2,
        level_std_db=np.inf,
    )


def at_tracks(tracks: Bearings, interest: NDArray[np.float64], beam: float) -> Hypotheses:
    is_road = _TRACK_MOTIONS == Motion.ROAD
    rate = np.where(is_road, tracks.road_rate, tracks.rate)
    return hypotheses(
        weight=_TRACK_WEIGHT * interest / len(_TRACK_MOTIONS),
        cosine=tracks.cosine,
        variance=tracks.offset_std**2 + (beam / 4) ** 2,
        rate=rate,
        rate_variance=(_TRACK_RATE_ERRORS * rate) ** 2 + _LEAST_RATE_STD**2,
        level_std_db=np.inf,
        motion=_TRACK_MOTIONS,
        id=np.where(is_road, NO_TRACK, tracks.id),
    )
