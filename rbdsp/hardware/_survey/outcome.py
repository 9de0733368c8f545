"""From a finished fit to a calibration's attributes and its report."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.paths import phasor
from rbdsp._model.system import SPEED_OF_LIGHT_MPS
from rbdsp.hardware._report import PLACE_DTYPE, CalibrationReport, Finding
from rbdsp.hardware._survey import findings
from rbdsp.hardware._survey.fit import Fit
from rbdsp.hardware._survey.model import Model, Unknowns

_SURE_IN_A_POOR_FIT = ("poor fit", "bad frame", "dead channel", "weak channel", "dead antenna")


def place_rows(fit: Fit) -> NDArray[np.void]:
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


def report_of(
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
