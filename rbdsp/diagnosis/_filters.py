"""Faults that add a filtered or mirrored copy of the echoes: IQ images and a drooping band."""

import numpy as np
from numpy.typing import NDArray

from rbdsp.diagnosis._finding import Fault, Finding, decibels
from rbdsp.diagnosis._fit import (
    SIGNIFICANT,
    Fit,
    energy,
    least_squares,
    likeness,
    noise_and_excess,
    peak_contrast,
)

_MOST_ECHOES = 6  # whose parameters are fitted again
_NUDGE = 0.01  # of the angular resolution, for a derivative
_LEAST_IMAGE = 10 ** (-45 / 20)  # calibrated radios leave about as much
_IMAGE_SHARE = 0.3  # of what stands out of the noise; other misfits do not look so much like an image
_AS_GOOD = 0.995
_BAND_SHARE = 0.7
_DROOP_DB = (1.5, 30.0)  # outside these it is harmless, or no filter
_BAND_POWERS = np.array([2, 4])[:, np.newaxis]
_BAND_STEPS, _MOVES = 3, 2
_PATCH_LEFT = 0.2
_ROW_WORTH = 10.0  # the energy over the noise power that a row's free numbers may take by chance
_RIDGE = 1e-10
_NEPER_DB = 8.686
_SWAPPED = 5.0  # how much better they must match so


class Leftover:
    """What some rows' echoes leave. The main ones may move too, since a fault pulls them aside."""

    def __init__(self, fit: Fit, rows: list[int], band: NDArray | float = 1.0) -> None:
        radar = fit.radar
        across = np.linspace(-1, 1, radar.system.n_subcarriers, dtype=np.float32)
        along = (radar.times_s - radar.times_s.mean()).astype(np.float32)[:, np.newaxis, np.newaxis]
        columns = [fit.echoes[k] for k in rows]
        for k in fit.main[:_MOST_ECHOES]:
            turned = radar.echo(fit.rows[k], turn_rad=_NUDGE * radar.system.angle_resolution_rad)
            columns += [fit.gains[k] * turned - fit.echoes[k], fit.echoes[k] * across, fit.echoes[k] * along]
        self._fit = fit
        self._basis = np.array(
            [radar.visible(each * np.asarray(band, np.complex64)).ravel() for each in columns], np.complex64
        ).reshape(-1, fit.spectra.size)
        self.values = self._beyond(fit.spectra.reshape(1, -1))[0]
        self.model = fit.spectra - self.values.reshape(fit.spectra.shape)

    def moved_rows(self) -> NDArray[np.void]:
        """The fit's rows, with the main ones a step nearer to where they fit best."""
        fit, system = self._fit, self._fit.radar.system
        weights, rows, moved = (
            least_squares(self._basis, fit.spectra.ravel()),
            fit.rows.copy(),
            fit.main[:_MOST_ECHOES],
        )
        turn, across, along = weights[-3 * len(moved) :].reshape(-1, 3).T / weights[: len(moved)]
        rows["angle_rad"][moved] += turn.real * _NUDGE * system.angle_resolution_rad
        rows["range_m"][moved] -= across.imag * system.range_resolution_m / np.pi
        rows["velocity_mps"][moved] += along.imag * system.wavelength_m / (4 * np.pi)
        return rows

    def own_energies(self) -> NDArray:
        """What each row explains that no other can."""
        basis = self._basis.astype(np.complex128)
        basis /= np.maximum(np.linalg.norm(basis, axis=1, keepdims=True), 1e-30)
        inverse = np.linalg.inv(basis.conj() @ basis.T + _RIDGE * np.eye(len(basis)))
        return np.asarray(
            np.abs(inverse @ (basis.conj() @ self._fit.spectra.ravel())) ** 2 / inverse.diagonal().real
        )

    def explained_by(self, columns: list[NDArray]) -> tuple[NDArray, float, float]:
        """The columns' weights, the energy that they take, and what still stands out after that."""
        radar = self._fit.radar
        parts = self._beyond(np.array([radar.visible(each).ravel() for each in columns], np.complex64))
        weights = least_squares(parts, self.values)
        left = self.values - weights @ parts
        return (
            weights,
            energy(self.values) - energy(left),
            noise_and_excess(radar, left.reshape(self.model.shape))[1],
        )

    def _beyond(self, rows: NDArray) -> NDArray:
        return rows - least_squares(self._basis, rows).T @ self._basis if len(self._basis) else rows


def swapped_iq(fit: Fit) -> Fault | None:
    radar = fit.radar
    if not radar.has_samples or fit.explained > _SWAPPED * max(fit.unexplained, SIGNIFICANT * fit.noise):
        return None
    ours, swapped = (peak_contrast(radar, each[:, 0]) for each in (fit.whole, radar.mirrored(fit.whole)))
    if swapped < max(_SWAPPED * ours, SIGNIFICANT):
        return None
    symptom = "the samples match the pilots only with I and Q swapped, or with Q's sign turned"
    finding = Finding(
        "swapped_iq",
        decibels(swapped / ours),
        "dB",
        symptom,
        "check how the radio or the file orders them",
        True,
    )
    return Fault(finding, np.conj)


def image(fit: Fit, pilots: NDArray) -> Fault | None:
    """The receiver's or the transmitter's. `pilots` are the whole frame's."""
    radar, mirror = fit.radar, fit.radar.mirrored(fit.model)
    if energy(mirror) * _IMAGE_SHARE**2 < SIGNIFICANT * fit.noise or not fit.is_circular:
        return None
    # The transmitter's image passes through the channel, and the receiver's does not.
    sent = radar.mirrored(radar.pilots)
    passed = sum(
        (fit.gains[k] * radar.echo(fit.rows[k], sent) for k in fit.main[:_MOST_ECHOES]), np.zeros_like(mirror)
    )
    if radar.reject_static:
        passed += sent[:, np.newaxis] * fit.static
    hints = (
        np.abs(np.sum(radar.visible(each).conj() * fit.residual, axis=(0, 2))) ** 2
        / max(energy(radar.visible(each)), 1e-30)
        for each in (mirror, passed)
    )
    if (
        len(fit.unmirrored) == len(fit.rows)
        and len(mirror[0]) * max(each.sum() for each in hints) < SIGNIFICANT * fit.noise / 4
    ):
        return None

    leftover = Leftover(fit, fit.unmirrored)
    each_channel = np.eye(mirror.shape[1], dtype=np.float32)[:, np.newaxis, :, np.newaxis] * mirror
    received, transmitted = leftover.explained_by(list(each_channel)), leftover.explained_by([passed])
    gains, taken, excess = max(received, transmitted, key=lambda each: each[1])
    if (
        taken < SIGNIFICANT * fit.noise / 2
        or taken < _IMAGE_SHARE * (taken + excess)
        or not _LEAST_IMAGE < np.abs(gains).max() < 0.5
    ):
        return None
    if len(fit.unmirrored) < len(
        fit.rows
    ):  # a real target may lie near the image's place, and then fits better
        as_targets = energy(leftover.values) - energy(Leftover(fit, list(range(len(fit.rows)))).values)
        if taken < _AS_GOOD * as_targets - SIGNIFICANT * fit.noise / 4:
            return None
    level_db = decibels(float(np.abs(gains).max()) ** 2)
    remedy = "turn on the radio's IQ correction, or calibrate on a survey"
    symptom = f"has an IQ imbalance, which adds a mirror image {-level_db:.0f} dB below the signal"
    if gains is transmitted[0]:
        finding = Finding("tx_iq_image", level_db, "dB", f"the transmitter {symptom}", remedy, True)
        return Fault(finding, pilots=pilots + gains[0] * radar.mirrored(pilots) * (pilots != 0))
    weights = gains.astype(np.complex64)[:, np.newaxis]

    def mend(frames: NDArray) -> NDArray:
        return np.asarray(frames - weights * (frames.conj() if radar.has_samples else radar.mirrored(frames)))

    return Fault(Finding("iq_image", level_db, "dB", f"the receiver {symptom}", remedy, True), mend)


def _is_split(fit: Fit) -> bool:
    return any(
        likeness(fit.echoes[first], fit.echoes[k]) > 0.5
        for first, (_, *rest) in fit.groups.items()
        for k in rest
    )


def _band(fit: Fit, rows: list[int]) -> NDArray | None:
    """The logarithm of the smooth response that fits best, by Gauss-Newton. None if it explains little."""
    shapes = np.linspace(-1, 1, fit.radar.system.n_subcarriers) ** _BAND_POWERS
    exponent = np.zeros(shapes.shape[1], complex)
    for step in range(_BAND_STEPS):
        leftover = Leftover(fit, rows, np.exp(exponent))
        weights, taken, excess = leftover.explained_by([leftover.model * shape for shape in shapes])
        if step == 0 and taken < max(SIGNIFICANT * fit.noise, excess / 2):
            return None
        exponent += weights @ shapes
        if np.abs(exponent.real).max() > _DROOP_DB[1] / _NEPER_DB:
            return None
    return exponent


def droop(fit: Fit, pilots: NDArray) -> Fault | None:
    """It shows in the side lobes of strong echoes, which span the band."""
    if (
        not (0 < len(fit.groups) <= _MOST_ECHOES and fit.is_circular)
        or fit.unexplained < SIGNIFICANT * fit.noise
    ):
        return None
    radar, everything = fit.radar, list(range(len(fit.rows)))
    for _ in range(_MOVES * _is_split(fit)):  # an echo that was split lies between its parts
        rows = Leftover(fit, fit.main).moved_rows()
        fit = Fit(radar, fit.frame, rows) if np.isfinite(rows["range_m"]).all() else fit
    if (exponent := _band(fit, fit.main)) is None:
        return None
    # Rows that only patched the misfit vanish with it. The filter must do more than the others.
    was, now = (Leftover(fit, everything, band).own_energies() for band in (1.0, np.exp(exponent)))
    real = [
        k
        for k in everything
        if k in fit.main or now[k] > max(_PATCH_LEFT * was[k], SIGNIFICANT * fit.noise / 4)
    ]
    if real != fit.main and (exponent := _band(fit, real)) is None:
        return None
    before, left = (Leftover(fit, real, band).values for band in (1.0, np.exp(exponent)))
    taken, droop_db = energy(before) - energy(left), -_NEPER_DB * float(exponent[0].real)
    excess = noise_and_excess(radar, left.reshape(fit.spectra.shape))[1]
    if taken < _BAND_SHARE * (taken + excess) or droop_db < _DROOP_DB[0]:
        return None
    # The points of a car look a little like one echo through a filter, but fit better as themselves.
    if (
        energy(left)
        > energy(Leftover(fit, everything).values)
        + _ROW_WORTH * (len(everything) - len(real) + 1) * fit.noise
    ):
        return None
    symptom = f"a filter droops by {droop_db:.1f} dB at the edges of the band"
    remedy = "widen the radio's filters, or calibrate on a survey"
    return Fault(
        Finding("filter_droop", droop_db, "dB", symptom, remedy, True), pilots=pilots * np.exp(exponent)
    )
