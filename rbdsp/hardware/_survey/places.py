"""Reflectors that are not where the list says."""

import math

import numpy as np

from rbdsp.hardware._report import Finding
from rbdsp.hardware._survey import findings, start
from rbdsp.hardware._survey.cabling import LEAST_SHARE, LEAST_SNR
from rbdsp.hardware._survey.fit import FREE, Fit

_MISPLACED = 5  # tolerances
_SCATTERED = 3  # tolerances, of all places together


def settle_places(fit: Fit) -> list[Finding]:
    """Find the reflectors that are not where they are listed, and stop trusting the list for those."""
    model, said = fit.model, []
    lost = sorted(set(range(len(model.places))) - set(fit.used))
    for frame in lost:
        if not _recover(fit, frame):
            text = (
                f"the frame of place {frame} holds no single reflector well above the noise, and is left out"
            )
            said.append(Finding("bad frame", (frame,), text))
    if lost:
        fit.run()
    is_misplaced = np.zeros(len(model.places), bool)
    for name, unit, factor in ("angle_rad", "°", math.degrees(1)), ("range_m", " m", 1):
        errors, scales = np.abs(fit.x.frames[name]), fit.scales.frames[name]
        tolerance = scales[0]
        # The fit has spent two places' worth on the direction and the pitch, or on the range offset.
        scatter = 1.4826 * np.median(errors[fit.used]) * math.sqrt(len(fit.used) / max(len(fit.used) - 2, 1))
        scales[:] = max(tolerance, scatter)
        is_misplaced |= errors > _MISPLACED * scales
        if scatter > _SCATTERED * tolerance:
            text = (
                f"the places miss the list by about {scatter * factor:.2g}{unit}, where the tolerance is "
                f"{tolerance * factor:.2g}{unit}; the calibration's uncertainty has grown to match"
            )
            said.append(Finding("scattered places", (), text))
    for name in "angle_rad", "range_m":
        fit.scales.frames[name][is_misplaced] = FREE
    fit.run()
    for frame in np.flatnonzero(is_misplaced).tolist():
        text = (
            f"place {frame} is not where the list says: its reflector is at "
            f"{findings.place_text(*model.place(fit.x, frame))}, not at "
            f"{findings.place_text(*model.places[frame].tolist()[:2])}, and was used there"
        )
        said.append(Finding("misplaced", (frame,), text))
    return said


def _recover(fit: Fit, frame: int) -> bool:
    """Search everywhere for a frame's reflector, and use the frame if there is one."""
    model, x = fit.model, fit.x.like(fit.x.vector.copy())
    listed, roots = model.places[frame], np.zeros((len(model.channel_gains), 1))
    roots[model.live, 0] = fit.noise(fit.used[0])[model.live] ** -0.5
    observed = model.observed(x, frame) * roots
    angle_rad, range_m, _ = start.locate(
        model.setup, model.response(x), model.through_radio(x) * roots, observed, listed["range_m"]
    )
    x.frames[frame] = 0, angle_rad - listed["angle_rad"], range_m - listed["range_m"]
    echo = model.echo(x, frame) * roots
    if range_m <= 0 or abs(np.vdot(echo, observed)) ** 2 <= LEAST_SNR * np.vdot(echo, echo).real:
        return False
    model.frame_gains[frame] *= np.vdot(echo, observed) / np.vdot(echo, echo)
    x = fit.with_place_fitted(x, frame)
    if not fit.misfit(x, frame) < LEAST_SHARE:
        return False
    fit.x, fit.used = x, sorted([*fit.used, frame])
    return True
