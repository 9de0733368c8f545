"""A calibration's attributes and its report, from many places or from one."""

import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbdsp._echo import Response
from rbdsp._model.paths import Paths, phasor
from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System
from rbdsp.hardware._report import PLACE_DTYPE, CalibrationReport, Finding
from rbdsp.hardware._survey import findings, start
from rbdsp.hardware._survey.fit import FREE, Fit, gains_only, prior_scales
from rbdsp.hardware._survey.model import Model, Setup, Unknowns, count_unknowns
from rbdsp.hardware._survey.spectra import floor_of

MAX_PLACES = 200
_MAX_UNKNOWNS = 4000  # a step then takes a few seconds
_MAX_RESPONSE_VALUES = 500_000  # fit in a calibration file
_LEAST_SUBCARRIERS = 16

_LEAST_SNR = 100  # of a frame or a channel; noise alone gives about 10
_LEAST_SHARE = 0.3  # of a frame, for the design's echo: two pairs of swapped antennas in 16 leave this
_CLEARLY_BETTER = 1.3  # a score, before the transmitter is called reversed
_MOST_MOVES, _MOST_ALIGNMENTS = 3, 8
_ROUGH_STEPS = 4
_SHIFTS = (0, -0.5, 0.5, -1, 1, -1.5, 1.5, -2, 2)  # of the start, in steps between delay lines
_SOLVED_MISFIT = 1e-3  # a wrong numbering leaves more, unless an end is dead
_BROKEN = 0.5  # an antenna's error of gain, or of delay times the bandwidth: four scales of the prior
_RESOLVED_STEP = 0.25  # over the bandwidth: the fit slides over smaller steps by itself
_ALIKE = 0.05  # of the logarithm of what two fits leave; an antenna in 16 is worth more from 32 dB on
_MISPLACED = 5  # tolerances
_SCATTERED = 2  # tolerances, of all places together
_BAD_FRAME = 30  # times the others' misfit
_TYPICAL_MISFIT = 0.025  # of a radio with the priors' faults
_CLUTTERED_MISFIT = 0.01  # one place that fits worse holds something other than the reflector
_FAULTLESS_MISFIT = 1e-5
_SIGNIFICANT = 6  # deviations of the noise's energy
_EQUAL_NOISE_DB = 1.0  # weights would gain less than 0.06 dB
_SURE_IN_A_POOR_FIT = ("poor fit", "bad frame", "dead channel", "weak channel", "dead antenna")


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
    used, live = _usable(setup, found)
    _check_cabling(setup, places, found, used, live)
    fit = _best_numbering(_started(setup, places, found, used, live, angle_tolerance_rad, range_tolerance_m))
    for _ in range(_MOST_ALIGNMENTS):
        if background is None or not fit.realign(setup.spectra.points_of(background)):
            break
        fit.run(_ROUGH_STEPS)
    said = _settle_places(fit)
    rows = _rows(fit)
    if len(fit.used) > 1:
        for frame, x in fit.held_out().items():
            rows["misfit_held_out"][frame] = fit.misfit(x, frame)
            rows["found_angle_rad"][frame], rows["found_range_m"][frame] = fit.model.place(x, frame)
    usual = float(np.nanmedian(rows["misfit_after"]))
    for frame in np.flatnonzero(rows["misfit_after"] > max(_BAD_FRAME * usual, _CLUTTERED_MISFIT)).tolist():
        text = (
            f"the frame of place {frame} fits far worse than the others; did something else move or reflect?"
        )
        said.append(Finding("bad frame", (frame,), text))
    return _report(fit, rows, said)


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
        rows = _rows(rich)
        if rows["misfit_after"][0] < min(_CLUTTERED_MISFIT, rows["misfit_before"][0]):
            return _report(rich, rows, [], plain)

    skews_s = np.zeros(system.n_rx)
    said = list(findings.channel_findings(system, gains, noise, skews_s))
    # The delay's bound: one over 2π times the echo's rms bandwidth, over the root of twice the SNR.
    offsets_hz = setup.spectra.frequencies_hz - np.average(setup.spectra.frequencies_hz, weights=energies)
    delay_std_s = 1 / (2 * math.pi * math.sqrt(2 * energies @ offsets_hz**2))
    is_equal = np.ptp(10 * np.log10(noise / np.abs(gains) ** 2)) < _EQUAL_NOISE_DB
    learned = dict.fromkeys(("tx_gains", "tx_delays_s", "band_response", "image_gains")) | plain
    learned |= {"noise_powers": None if is_equal else noise / noise.min(), "angle_std_rad": 0.0}
    learned |= {"range_std_m": delay_std_s * SPEED_OF_LIGHT_MPS / 2, "misfit": before if is_faulty else 0.0}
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


def _usable(setup: Setup, found: start.Match) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The frames whose reflector is about where it is listed, and the channels that show it."""
    spectra = setup.spectra
    noise = floor_of(spectra.values, spectra.least_noise) if spectra.noise is None else spectra.noise
    snrs = (np.abs(spectra.values) ** 2).sum(axis=2) / noise
    explained = found.shares * snrs
    signal = np.maximum(snrs - spectra.values.shape[2], explained)
    is_seen = explained >= _LEAST_SHARE * signal
    live = np.flatnonzero((explained * is_seen).sum(axis=0) > _LEAST_SNR + 3 * len(snrs))
    explained, signal = explained[:, live].sum(axis=1), signal[:, live].sum(axis=1)
    return np.flatnonzero((explained > _LEAST_SNR) & (explained >= _LEAST_SHARE * signal)), live


def _check_cabling(
    setup: Setup, places: NDArray[np.void], found: start.Match, used: NDArray, live: NDArray
) -> None:
    """Refuse what a calibration cannot mend."""
    system, lines, spectra, _ = setup
    is_lost = 2 * len(used) < len(places)
    if is_lost or len(live) < system.n_rx:
        conjugated = start.best_match(setup, spectra.images, places, lines).shares.mean(axis=0)
        swapped = np.flatnonzero(
            conjugated > np.maximum(_LEAST_SHARE, _CLEARLY_BETTER * found.shares.mean(axis=0))
        )
        if swapped.size:
            raise ValueError(
                f"I and Q are swapped on receive channel {', '.join(map(str, swapped))}, so that its "
                f"spectrum is reversed; conjugate those samples"
            )
    if len(used) < len(places):
        backwards = setup._replace(lines=Paths(lines.amplitudes[::-1], lines.delays_s[::-1]))
        other = start.best_match(backwards, spectra.values, places, backwards.lines)
        is_better = other.shares.sum() > _CLEARLY_BETTER * found.shares.sum()
        if is_better and len(_usable(setup, other)[0]) >= max(len(places) - 1, len(used) + 1):
            raise ValueError(
                "the transmit antennas are in reversed order, or the places' angles are measured from the "
                "wrong end of the array, or the places are listed in the opposite order to the frames"
            )
    if is_lost:
        frame = int(np.setdiff1d(np.arange(len(places)), used)[0])
        angle_rad, range_m = places[frame].tolist()[:2]
        strongest = np.argmax((np.abs(spectra.values[frame]) ** 2).sum(axis=1)) == np.arange(system.n_rx)
        through = np.outer(strongest, spectra.pilots)
        values = spectra.values[frame] * strongest[:, np.newaxis]
        *place, share = start.locate(setup, Response(system, lines), through, values, range_m)
        hint = "check the pilots, the system and where the frames start, and subtract a background"
        if share > _LEAST_SHARE and abs(place[0] - angle_rad) > system.angle_resolution_rad / 8:
            hint = (
                f"place {frame} is listed at {math.degrees(angle_rad):.2f}°, but its frame's strongest "
                f"echo is near {math.degrees(place[0]):.1f}°; check the list, its order and the background"
            )
        raise ValueError(
            f"only {len(used)} of {len(places)} frames hold a reflector, 20 dB above the noise, where it is "
            f"listed; {hint}"
        )
    order = start.channel_order(setup, found, places, used, live)
    if (order != np.arange(system.n_rx)).any():
        raise ValueError(findings.order_message(order.tolist(), live.tolist()))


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


def _best_numbering(first: Fit) -> Fit:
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
            fit.run(_ROUGH_STEPS)
            if not fit.move_stray_delays():
                break
        fit.scales = first.scales
        fit.run(_ROUGH_STEPS)
        gains, delays = fit.x.tx["gains"][ends], fit.x.tx["delays"][ends]
        if not fits and (step < _RESOLVED_STEP or max(*np.abs(gains), *np.abs(delays)) < _BROKEN):
            fit.run()
            return fit
        misfit = np.median([fit.misfit(fit.x, frame) for frame in fit.used])
        if misfit < _CLUTTERED_MISFIT:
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


def _settle_places(fit: Fit) -> list[Finding]:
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
    if range_m <= 0 or abs(np.vdot(echo, observed)) ** 2 <= _LEAST_SNR * np.vdot(echo, echo).real:
        return False
    model.frame_gains[frame] *= np.vdot(echo, observed) / np.vdot(echo, echo)
    x = fit.with_place_fitted(x, frame)
    if not fit.misfit(x, frame) < _LEAST_SHARE:
        return False
    fit.x, fit.used = x, sorted([*fit.used, frame])
    return True


def _rows(fit: Fit) -> NDArray[np.void]:
    model = fit.model
    rows = np.full(len(model.places), np.nan, PLACE_DTYPE)
    rows["angle_rad"], rows["range_m"] = model.places["angle_rad"], model.places["range_m"]
    plain = _plain(model, fit.x)
    for frame in fit.used:
        energies = (np.abs(model.echo(fit.x, frame)) ** 2).sum(axis=1)
        rows["snr_db"][frame] = 10 * math.log10((energies / fit.noise(frame)).sum())
        rows["misfit_before"][frame] = fit.misfit(fit.with_place_fitted(plain, frame), frame)
        rows["misfit_after"][frame] = fit.misfit(fit.x, frame)
    return rows


def _plain(model: Model, x: Unknowns) -> Unknowns:
    """With nothing but a gain for each channel and one delay."""
    plain = model.zeros()
    plain.frames[:] = x.frames
    plain.channels["band"][:, 0] = model.filters(x).mean(axis=1) - 1
    plain.channels["delay"] = x.channels["delay"][model.live].mean() + np.median(x.tx["delays"])
    return plain


def _report(
    fit: Fit, rows: NDArray[np.void], said: Iterable[Finding], plain: dict[str, Any] | None = None
) -> CalibrationReport:
    """`plain` is for one place: the channel gains and the range offset that are to be kept."""
    model, x, live = fit.model, fit.x, fit.model.live
    system, is_live = model.setup.system, model.channel_gains != 0
    # A gain or a delay that all antennas share belongs to the reflector or to the channels.
    tx_gains, tx_delays_s = 1 + x.tx["gains"], x.tx["delays"] / system.bandwidth_hz
    common = np.median(np.abs(tx_gains)) * np.sign(tx_gains.sum())
    tx_gains, common_s = tx_gains / common, np.median(tx_delays_s)
    delays_s = x.channels["delay"] / system.bandwidth_hz + common_s
    images = x.channels["image"].copy()
    responses = (
        model.filters(x) * model.channel_gains[:, np.newaxis] / (1 - np.abs(images) ** 2)[:, np.newaxis]
    )
    kept = plain or {
        "channel_gains": np.sqrt(np.mean(np.abs(responses) ** 2, axis=1)) * np.sign(responses.sum(axis=1)),
        "range_offset_m": float(delays_s[live].mean()) * SPEED_OF_LIGHT_MPS / 2,
    }
    gains = kept["channel_gains"][live]
    gains = gains * np.sign(gains[0]).conj() / np.sqrt(np.mean(np.abs(gains) ** 2))
    channel_gains = np.ones(system.n_rx, complex)
    channel_gains[live] = gains
    responses /= channel_gains[:, np.newaxis]
    responses /= np.sqrt(np.mean(np.abs(responses[live]) ** 2)) * np.sign(responses[live[0]].sum())
    responses *= phasor(
        -np.outer(delays_s - 2 * kept["range_offset_m"] / SPEED_OF_LIGHT_MPS, system.subcarrier_hz)
    )
    responses[~is_live] = 1
    noise = np.where(is_live, np.median([fit.noise(frame) for frame in fit.used], axis=0), np.inf)

    covariance = fit.covariance()
    outlook, after = fit.outlook(covariance), float(np.nanmedian(rows["misfit_after"]))
    misfit = after + outlook.misfit.mean()
    if len(fit.used) > findings.LEAST_PLACES:  # else a place held out leaves too few to say much
        misfit = max(misfit, np.nanmedian(rows["misfit_held_out"]))
    learned = {
        "channel_gains": channel_gains,
        "range_offset_m": kept["range_offset_m"],
        "tx_gains": tx_gains * model.steering(x),
        "tx_delays_s": tx_delays_s - common_s,
        "pitch_scale": 1.0 if len(rows) == 1 else 1 + float(x.tx["pitch"]),
        "band_response": responses,
        "noise_powers": noise / noise.min(),
        "image_gains": images,
        "tx_image_gain": complex(x.tx["image"]),
        "angle_std_rad": min(math.pi, math.sqrt(np.mean(outlook.angle_std_rad**2))),
        "range_std_m": math.sqrt(np.mean(outlook.range_std_m**2)),
        "misfit": min(1.0, float(misfit)),
    }
    variances = x.like(covariance.diagonal().copy()).tx["gains"]
    gain_stds = np.sqrt(np.abs(variances.real + variances.imag) / 2)
    skews_s = (delays_s - delays_s[live].mean()) * is_live
    said = [*findings.channel_findings(system, channel_gains, noise, skews_s), *said]
    if plain is None:
        angles_rad = np.array([model.place(x, frame)[0] for frame in fit.used])
        said[:0] = findings.antenna_findings(
            system, model.setup.lines.delays_s, tx_gains, learned["tx_delays_s"], gain_stds
        )
        # The least misfit that shows through the noise, as in `Fit.misfit`.
        least = math.sqrt(len(live) * len(model.setup.spectra.pilots)) / 10 ** (
            np.nanmedian(rows["snr_db"]) / 10
        )
        steer_std = math.sqrt(x.like(covariance.diagonal().copy()).tx["steer"])
        said += findings.survey_findings(system, angles_rad, after, least, misfit, outlook)
        said += findings.direction_findings(float(x.tx["steer"]), steer_std)
        if any(each.fault == "poor fit" for each in said):  # it has bent the antennas and the places too
            said = [each for each in said if each.fault in _SURE_IN_A_POOR_FIT]
    return CalibrationReport(system, rows, tuple(said), skews_s, learned)
