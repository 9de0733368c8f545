"""The first fit, which must count the antennas from the right one."""

import itertools

import numpy as np

from rbdsp.hardware._survey.fit import Fit, gains_only

CLUTTERED_MISFIT = 0.01  # one place that fits worse holds something other than the reflector
ROUGH_STEPS = 4
_MOST_MOVES = 3
_SHIFTS = (0, -0.5, 0.5, -1, 1, -1.5, 1.5, -2, 2)  # of the start, in steps between delay lines
_SOLVED_MISFIT = 1e-3  # a wrong numbering leaves more, unless an end is dead
_BROKEN = 0.5  # an antenna's error of gain, or of delay times the bandwidth: four scales of the prior
_RESOLVED_STEP = 0.25  # over the bandwidth: the fit slides over smaller steps by itself
_ALIKE = 0.05  # of the logarithm of what two fits leave; an antenna in 16 is worth more from 32 dB on


def best_numbering(first: Fit) -> Fit:
    """Fit the antennas from `first`, and if one at an end seems broken, also from a few steps of delay away.

    In a uniform rainbow, a longer round trip looks like the same antennas counted from the next one. Only the
    array's ends tell the two apart, and a fault there can put the start on the wrong one.
    """
    model, lines_s = first.model, first.model.setup.lines.delays_s
    step = np.ptp(lines_s) / max(len(lines_s) - 1, 1) * model.setup.system.bandwidth_hz
    ends, is_solved = np.argsort(lines_s)[[0, -1]], False
    fits: list[tuple[float, Fit]] = []
    pitches = dict.fromkeys([float(first.x.tx["pitch"]), 0.0])  # the fault may have misled that search too
    for shift, pitch in itertools.product(_SHIFTS, pitches):
        if is_solved and (abs(shift) > 1 or pitch != first.x.tx["pitch"]):
            continue
        fit = Fit(model.copy(), first.x.like(first.x.vector.copy()), gains_only(first.scales), first.used)
        fit.x.channels["delay"] += shift * step
        fit.x.tx["pitch"] = pitch
        fit.refit_frame_gains()
        for _ in range(_MOST_MOVES):
            fit.run(ROUGH_STEPS)
            if not fit.move_stray_delays():
                break
        fit.scales = first.scales
        fit.run(ROUGH_STEPS)
        gains, delays = fit.x.tx["gains"][ends], fit.x.tx["delays"][ends]
        if not fits and (step < _RESOLVED_STEP or max(*np.abs(gains), *np.abs(delays)) < _BROKEN):
            fit.run()
            return fit
        misfit = np.median([fit.misfit(fit.x, frame) for frame in fit.used])
        if misfit < CLUTTERED_MISFIT:
            fit.run()
        if misfit < _SOLVED_MISFIT and np.abs(1 + gains).min() > _BROKEN:
            return fit
        is_solved |= bool(misfit < _SOLVED_MISFIT)
        fits.append((fit.surprise(), fit))
    # With a dead antenna at one end, two numberings fit alike. The shorter cables are the likelier.
    alike = [fit for surprise, fit in fits if surprise < min(each for each, _ in fits) + _ALIKE]
    best = min(alike, key=lambda fit: abs(fit.x.channels["delay"][model.live].mean()))
    best.run()
    return best
