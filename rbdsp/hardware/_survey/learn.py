"""A calibration's attributes and its report, from many places or from one."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System
from rbdsp.hardware._report import PLACE_DTYPE, CalibrationReport, Finding
from rbdsp.hardware._survey import findings, start
from rbdsp.hardware._survey.cabling import check_cabling, usable
from rbdsp.hardware._survey.fit import Fit, prior_scales
from rbdsp.hardware._survey.model import Model, Setup, count_unknowns
from rbdsp.hardware._survey.numbering import CLUTTERED_MISFIT, ROUGH_STEPS, best_numbering
from rbdsp.hardware._survey.outcome import place_rows, report_of
from rbdsp.hardware._survey.places import settle_places

MAX_PLACES = 200
_MAX_UNKNOWNS = 4000  # a step then takes a few seconds
_MAX_RESPONSE_VALUES = 500_000  # fit in a calibration file
_LEAST_SUBCARRIERS = 16
_MOST_ALIGNMENTS = 8
_BAD_FRAME = 30  # times the others' misfit
_TYPICAL_MISFIT = 0.025  # of a radio with the priors' faults
_FAULTLESS_MISFIT = 1e-5
_SIGNIFICANT = 6  # deviations of the noise's energy
_EQUAL_NOISE_DB = 1.0  # weights would gain less than 0.06 dB


def size_problem(system: System, n_lit: int) -> str | None:
    """Why more than channel gains cannot be learned, if so."""
    if n_lit < _LEAST_SUBCARRIERS:
        return f"pilots must light at least {_LEAST_SUBCARRIERS} subcarriers for a survey, got {n_lit}"
    if count_unknowns(system) > _MAX_UNKNOWNS:
        return (
            f"a survey fits at most {_MAX_UNKNOWNS} unknowns, and {system.n_tx} transmit antennas with "
            f"{system.n_rx} receive channels have {count_unknowns(system)}"
        )
    if system.n_rx * system.n_subcarriers > _MAX_RESPONSE_VALUES:
        return f"a survey takes at most {_MAX_RESPONSE_VALUES} subcarriers over all channels together"
    return None


def from_places(
    setup: Setup,
    places: NDArray[np.void],
    background: NDArray | None,
    angle_tolerance_rad: float,
    range_tolerance_m: float,
) -> CalibrationReport:
    """`background` is the frame that has been subtracted from the others."""
    found = start.best_match(setup, setup.spectra.values, places, setup.lines)
    used, live = usable(setup, found)
    check_cabling(setup, places, found, used, live)
    fit = best_numbering(_started(setup, places, found, used, live, angle_tolerance_rad, range_tolerance_m))
    for _ in range(_MOST_ALIGNMENTS):
        if background is None or not fit.realign(setup.spectra.points_of(background)):
            break
        fit.run(ROUGH_STEPS)
    said = settle_places(fit)
    rows = place_rows(fit)
    if len(fit.used) > 1:
        for frame, x in fit.held_out().items():
            rows["misfit_held_out"][frame] = fit.misfit(x, frame)
            rows["found_angle_rad"][frame], rows["found_range_m"][frame] = fit.model.place(x, frame)
    usual = float(np.nanmedian(rows["misfit_after"]))
    for frame in np.flatnonzero(rows["misfit_after"] > max(_BAD_FRAME * usual, CLUTTERED_MISFIT)).tolist():
        text = (
            f"the frame of place {frame} fits far worse than the others; did something else move or reflect?"
        )
        said.append(Finding("bad frame", (frame,), text))
    return report_of(fit, rows, said)


def from_one_place(
    setup: Setup,
    place: NDArray[np.void],
    plain: dict[str, Any],
    angle_tolerance_rad: float,
    range_tolerance_m: float,
) -> CalibrationReport:
    """`plain` holds the channel gains and the range offset, which stay. The rest is learned on top of them.

    It is learned only if they leave more than noise, and if the reflector then explains the frame.
    """
    system, gains = setup.system, plain["channel_gains"]
    model = Model(setup, place, np.ones(1, complex), gains)
    x = model.zeros()
    x.channels["delay"] = 2 * plain["range_offset_m"] / SPEED_OF_LIGHT_MPS * system.bandwidth_hz
    model.allow_for_prefix(x)
    echo, observed = model.echo(x, 0), model.observed(x, 0)
    model.frame_gains *= np.vdot(echo, observed) / np.vdot(echo, echo)
    fit = Fit(model, x, x, [0])
    echo, noise, before = model.echo(x, 0), fit.noise(0), fit.misfit(x, 0)
    excess = (setup.spectra.excess_in(0, observed - echo, noise) / noise).sum() / math.sqrt(echo.size)
    energies = (np.abs(echo) ** 2 / noise[:, np.newaxis]).sum(axis=0)
    is_faulty = excess > _SIGNIFICANT and before > _FAULTLESS_MISFIT

    if is_faulty and size_problem(system, setup.spectra.n_lit) is None:
        found = start.match(setup, setup.spectra.values, place, setup.lines, 1.0)
        share = min(1.0, math.sqrt(before / _TYPICAL_MISFIT))
        every = np.arange(system.n_rx)
        rich = _started(setup, place, found, every[:1], every, angle_tolerance_rad, range_tolerance_m, share)
        rich.run()
        rows = place_rows(rich)
        if rows["misfit_after"][0] < min(CLUTTERED_MISFIT, rows["misfit_before"][0]):
            return report_of(rich, rows, [], plain)

    skews_s = np.zeros(system.n_rx)
    said = list(findings.channel_findings(system, gains, noise, skews_s))
    # The delay's bound: one over 2π times the echo's rms bandwidth, over the root of twice the SNR.
    offsets_hz = setup.spectra.frequencies_hz - np.average(setup.spectra.frequencies_hz, weights=energies)
    delay_std_s = 1 / (2 * math.pi * math.sqrt(2 * energies @ offsets_hz**2))
    is_equal = np.ptp(10 * np.log10(noise / np.abs(gains) ** 2)) < _EQUAL_NOISE_DB
    learned = dict.fromkeys(("tx_gains", "tx_delays_s", "band_response", "image_gains")) | plain
    learned |= {"noise_powers": None if is_equal else noise / noise.min(), "angle_std_rad": 0.0}
    # Below the error of the stated range, which a plain calibration takes on trust, it is not worth keeping.
    range_std_m = delay_std_s * SPEED_OF_LIGHT_MPS / 2
    learned["range_std_m"] = range_std_m if range_std_m > range_tolerance_m else 0.0
    learned["misfit"] = before if is_faulty else 0.0
    row = (
        *place[0].tolist()[:2],
        math.nan,
        math.nan,
        10 * math.log10(energies.sum()),
        before,
        before,
        math.nan,
    )
    return CalibrationReport(system, np.array([row], PLACE_DTYPE), tuple(said), skews_s, learned)


def _started(
    setup: Setup,
    places: NDArray[np.void],
    found: start.Match,
    used: NDArray,
    live: NDArray,
    angle_tolerance_rad: float,
    range_tolerance_m: float,
    share: float = 1.0,
) -> Fit:
    part = np.ix_(used, live)
    sizes = np.abs(found.gains[part])
    frame_gains, channel_gains = np.ones(len(places), complex), np.zeros(setup.system.n_rx, complex)
    phases = np.sign(np.linalg.svd(found.cosines[part], full_matrices=False)[0][:, 0])
    frame_gains[used] = phases * np.median(sizes / sizes.mean(axis=0), axis=1)
    channel_gains[live] = (found.gains[part] / frame_gains[used, np.newaxis]).mean(axis=0)
    model = Model(setup, places, frame_gains, channel_gains)
    x = model.zeros()
    x.tx["pitch"] = found.pitch_scale - 1
    x.channels["delay"][live] = found.delays_s[live] * setup.system.bandwidth_hz
    return Fit(model, x, prior_scales(model, angle_tolerance_rad, range_tolerance_m, share), used.tolist())
