"""The paper's single-carrier baselines, SASC and MASC: one beam swept over M time slots."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import uniform_filter1d

from rbdsp._model.checks import finite_number, probability, whole_number
from rbdsp._model.system import System, require_paper_arrays
from rbdsp._model.targets import ESTIMATE_DTYPE, Flag, checked_targets

__all__ = ["BeamSweep"]

_MAX_SAMPLES = 1 << 26
_NOISE_SLOTS = 100
_REFIT_PASSES = 2
_TINY = 1e-300


class _Fit(NamedTuple):
    """One user in each frame of a batch."""

    slots: NDArray[np.intp]  # (n_frames, window): the slots that light this user
    state: NDArray[np.float64]  # (n_frames, 3): cos θ, Doppler in cycles a slot, delay in code periods
    gain: NDArray[np.complex128]  # (n_frames,), with the arrays' centres as phase reference
    energy: NDArray[np.float64]  # (n_frames,): of the fitted echo in those slots
    variances: NDArray[np.float64]  # (n_frames, 3): of the state, times the matched filter's SNR


class BeamSweep:
    """A single-carrier radar that visits the rainbow's directions one after another.

    Each slot lasts one symbol and carries a Zadoff-Chu code with the power of one subcarrier, so a sweep has
    the energy of one rainbow symbol.

    Parameters
    ----------
    system : System
        With one receive antenna the sweep is the paper's SASC, and with more it is MASC.
    n_chips : int
        The length of the code, which is also its bandwidth in subcarrier spacings.
    false_alarm : float
        The chance that noise alone passes the threshold under which a target is flagged WEAK.

    Examples
    --------
    >>> radar = rbdsp.baselines.BeamSweep(rbdsp.System())
    >>> samples = radar.echo(rbdsp.targets(1.0, 150, 40), noise_power=1.0, rng=0)
    >>> radar(samples, n_targets=1)["range_m"].round(1)
    array([150.])
    >>> radar.batch([samples, samples], n_targets=1)["frame"]
    array([0, 1])
    """

    def __init__(self, system: System, *, n_chips: int = 7, false_alarm: float = 1e-4) -> None:
        if not isinstance(system, System):
            raise ValueError(f"system must be an rbdsp.System, got {type(system).__name__}")
        require_paper_arrays(system, "BeamSweep")
        n_slots = system.n_subcarriers
        n_chips = whole_number("n_chips", n_chips, 2, min(n_slots, 1024))
        if n_slots * system.n_rx * n_chips > _MAX_SAMPLES:
            raise ValueError(
                f"a sweep must have at most {_MAX_SAMPLES} samples, got {n_slots} slots × "
                f"{system.n_rx} antennas × {n_chips} chips"
            )
        self._system = system
        self._shape = (n_slots, system.n_rx, n_chips)
        self._slot_cosines = np.cos(system.codebook_rad)

        chips = np.arange(n_chips)
        self._lines = chips - (n_chips - 1) / 2
        code = np.exp(1j * np.pi * chips * (chips + n_chips % 2) / n_chips) / math.sqrt(n_chips)
        self._tones = code[:, None] * np.exp(2j * np.pi * np.outer(self._lines, chips) / n_chips)
        self._chip_times = chips / (n_chips * (1 + system.cp_fraction))  # in slots
        self._delays = np.arange(2 * n_chips) / (2 * n_chips)
        self._matched = self._pulse(self._delays).conj().T.astype(np.complex64)

        # Refer each slot's phase to the arrays' centres, which makes the beam patterns real.
        self._antennas = np.arange(system.n_rx) - (system.n_rx - 1) / 2
        self._tx_centering = np.exp(0.5j * np.pi * (system.n_tx - 1) * self._slot_cosines)
        rx_beams = np.exp(1j * np.pi * np.outer(self._slot_cosines, self._antennas))
        self._combiner = (self._tx_centering[:, None] * rx_beams)[:, None].astype(np.complex64)

        self._null_cosine = 2 / system.n_tx
        self._null_slots = self._null_cosine * (n_slots - 1) / np.ptp(self._slot_cosines)
        self._window = min(n_slots, 2 * math.ceil(1.5 * self._null_slots) + 1)
        self._dopplers = (np.arange(2 * self._window) + 0.5) / (2 * self._window) - 0.5
        self._doppler_filters = np.exp(-2j * np.pi * np.outer(self._dopplers, np.arange(self._window)))
        # About two Doppler cells' worth of search for each slot and delay.
        self._threshold = math.log(2 * n_slots * len(self._delays) / probability("false_alarm", false_alarm))

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of one sweep's samples: (n_slots, n_rx, n_chips)."""
        return self._shape

    @property
    def training_s(self) -> float:
        """How long one sweep takes."""
        return self._shape[0] * self._system.symbol_s

    @property
    def max_speed_mps(self) -> float:
        """The speed that turns the echo by half a cycle a slot. Faster users alias."""
        return self._system.wavelength_m / (4 * self._system.symbol_s)

    def echo(
        self, users: NDArray[np.void], noise_power: float = 0.0, rng: np.random.Generator | int | None = None
    ) -> NDArray[np.complex64]:
        """Simulates one sweep.

        Parameters
        ----------
        users : numpy.ndarray
            From `rbdsp.targets`.
        noise_power : float
            As in `rbdsp.simulate.echo`. The noise density is the same, and this narrower receiver lets in
            n_chips/fft_size of that power.
        rng : numpy.random.Generator or int, optional
            The source of the noise, or a seed.

        Returns
        -------
        numpy.ndarray of complex64, shape (n_slots, n_rx, n_chips)
            The received samples.
        """
        users, system = checked_targets(users), self._system
        noise_power = finite_number("noise_power", noise_power, 0)
        cosines = np.cos(users["angle_rad"])
        doppler = users["velocity_mps"] / (2 * self.max_speed_mps)
        state = np.stack([cosines, doppler, users["range_m"] / system.max_range_m], axis=1)
        gains = users["gain"] * np.exp(0.5j * np.pi * (system.n_tx - 1) * cosines)
        per_slot, per_chip = self._factors(np.arange(self._shape[0]), state, n_rx=1)
        per_slot *= gains[:, None] * self._tx_centering.conj()
        steering = np.exp(-1j * np.pi * np.outer(cosines, np.arange(system.n_rx)))
        per_sample = (steering[:, :, None] * per_chip[:, None]).reshape(
            len(users), math.prod(self._shape[1:])
        )
        samples = (per_slot.T @ per_sample).astype(np.complex64).reshape(self._shape)
        if noise_power:
            noise = np.random.default_rng(rng).standard_normal((*self._shape, 2), np.float32)
            noise *= math.sqrt(noise_power * self._shape[2] / system.fft_size / 2)
            samples += noise.view(np.complex64)[..., 0]
        return samples

    def __call__(self, samples: ArrayLike, n_targets: int) -> NDArray[np.void]:
        """The strongest users in one sweep.

        Parameters
        ----------
        samples : array_like of complex, shape (n_slots, n_rx, n_chips)
            As from `echo`.
        n_targets : int
            How many users to report.

        Returns
        -------
        numpy.ndarray, shape (n_targets,)
            The fields of an `Estimator`'s result, with the same meanings, by ascending angle.

        Examples
        --------
        >>> radar = rbdsp.baselines.BeamSweep(rbdsp.System())
        >>> radar(radar.echo(rbdsp.targets(1.0, 150, 40)), 1)["velocity_mps"].round()
        array([40.])
        """
        if np.shape(samples) != self._shape:
            raise ValueError(f"samples must have shape {self._shape}, got {np.shape(samples)}")
        return self.batch(np.asarray(samples)[None], n_targets)

    def batch(self, frames: ArrayLike, n_targets: int) -> NDArray[np.void]:
        """The strongest users in each of many sweeps.

        Parameters
        ----------
        frames : array_like of complex, shape (n_frames, n_slots, n_rx, n_chips)
            The sweeps.
        n_targets : int
            How many users to report in each.

        Returns
        -------
        numpy.ndarray
            The estimates of all sweeps, told apart by the `frame` field. A sweep of zeros has none.
        """
        n_targets = whole_number("n_targets", n_targets, 1, self._shape[0])
        frames = np.asarray(frames)
        if frames.shape[1:] != self._shape or frames.dtype.kind != "c":
            raise ValueError(
                f"frames must be complex with shape (n_frames, {str(self._shape)[1:]}, "
                f"got {frames.dtype} with shape {frames.shape}"
            )
        with np.errstate(invalid="ignore", over="ignore"):
            beams = (self._combiner @ frames)[:, :, 0]
        scales = np.abs(beams).max(axis=(1, 2))
        if not np.isfinite(scales).all():
            raise ValueError(f"samples must be finite, but frame {np.isfinite(scales).argmin()} is not")
        live = np.flatnonzero(scales)
        if not live.size:
            return np.empty(0, ESTIMATE_DTYPE)
        if live.size < len(frames):
            frames, beams, scales = frames[live], beams[live], scales[live]
        beams = (beams * (1 / scales)[:, None, None]).astype(np.complex64, copy=False)

        fits = self._find_users(beams, n_targets)
        noise_power = self._noise_power(beams, fits)
        found = np.stack([self._describe(frames, scales, noise_power, fits, fit) for fit in fits], axis=1)
        found["frame"] = live[:, None]
        return np.take_along_axis(found, np.argsort(found["angle_rad"], axis=1), axis=1).ravel()

    def _pulse(self, delays: NDArray, order: int = 0) -> NDArray:
        """The delayed code, or its first derivative by the delay: (n, n_chips)."""
        turns = -2j * np.pi * self._lines
        return (turns**order * np.exp(np.outer(delays, turns))) @ self._tones

    def _pattern(self, slots: NDArray, cosines: NDArray, n_rx: int) -> NDArray:
        offsets = (cosines[:, None] - self._slot_cosines[slots]) / 2
        pattern = _dirichlet(offsets, self._system.n_tx)
        return pattern if n_rx == 1 else pattern * _dirichlet(offsets, n_rx)

    def _factors(self, slots: NDArray, state: NDArray, n_rx: int) -> tuple[NDArray, NDArray]:
        """A unit echo is the outer product of these two: (n, n_slots) and (n, n_chips)."""
        turn = 2j * np.pi * state[:, 1:2]
        per_slot = self._pattern(slots, state[:, 0], n_rx) * np.exp(turn * slots)
        return per_slot, self._pulse(state[:, 2]) * np.exp(turn * self._chip_times)

    def _model(self, slots: NDArray, fit: _Fit, n_rx: int) -> NDArray:
        per_slot, per_chip = self._factors(slots, fit.state, n_rx)
        per_chip = (per_chip * fit.gain[:, None]).astype(np.complex64)
        return per_slot.astype(np.complex64)[:, :, None] * per_chip[:, None]

    def _find_users(self, beams: NDArray, n_targets: int) -> list[_Fit]:
        """Take users from the strongest down, then refit each without the others' side lobes."""
        n_slots, n_rx, _ = self._shape
        rows = np.arange(len(beams))[:, None]
        residual = beams
        fits: list[_Fit] = []
        for _ in range(n_targets):
            if fits:
                residual = residual - self._model(np.arange(n_slots), fits[-1], n_rx)
            fits.append(self._fit_strongest(residual))
        for _ in range(_REFIT_PASSES if n_targets > 1 else 0):
            for index, fit in enumerate(fits):
                others = sum(self._model(fit.slots, other, n_rx) for other in fits if other is not fit)
                fits[index] = self._refine(beams[rows, fit.slots] - others, fit.slots, fit.state, steps=2)
        return fits

    def _noise_power(self, beams: NDArray, fits: list[_Fit]) -> NDArray:
        """From what the fits leave in a sample of the slots. The median ignores users not asked for."""
        n_slots, n_rx, _ = self._shape
        slots = np.arange(0, n_slots, max(1, n_slots // _NOISE_SLOTS))
        residual = beams[:, slots] - sum(self._model(slots, fit, n_rx) for fit in fits)
        return np.median(np.abs(residual), axis=(1, 2)).astype(float) ** 2 / math.log(2) + _TINY

    def _fit_strongest(self, beams: NDArray) -> _Fit:
        """The matched filter's peak, first on a grid of slots, Doppler shifts and delays."""
        n_frames, n_slots, n_chips = beams.shape
        power = np.abs(beams.reshape(-1, n_chips) @ self._matched).reshape(n_frames, n_slots, -1) ** 2
        power = uniform_filter1d(power, 2 * int(self._null_slots / 2) + 1, axis=1, mode="constant")
        peak = power.reshape(n_frames, -1).argmax(axis=1) // len(self._delays)
        slots = np.clip(peak - self._window // 2, 0, n_slots - self._window)[:, None] + np.arange(
            self._window
        )
        cosines = self._slot_cosines[peak]

        window = beams[np.arange(n_frames)[:, None], slots]
        spectra = self._doppler_filters @ (window * self._pattern(slots, cosines, self._shape[1])[:, :, None])
        spectra *= np.exp(-2j * np.pi * np.outer(self._dopplers, self._chip_times))
        outputs = np.abs(spectra.reshape(-1, n_chips) @ self._matched).reshape(*spectra.shape[:2], -1)

        def climb(frames: NDArray, doppler: NDArray) -> _Fit:
            delays = self._delays[outputs[frames, doppler].argmax(axis=1)]
            state = np.stack([cosines[frames], self._dopplers[doppler], delays], axis=1)
            return self._refine(window[frames], slots[frames], state, steps=4)

        doppler, last = outputs.max(axis=2).argmax(axis=1), len(self._dopplers) - 1
        fit = climb(np.arange(n_frames), doppler)
        # At the speed limit, the code makes the opposite sign look almost the same at another delay.
        if (at_limit := np.flatnonzero(doppler % last == 0)).size:
            opposite = climb(at_limit, last - doppler[at_limit])
            wins = opposite.energy > fit.energy[at_limit]
            for kept, better in zip(fit, opposite, strict=True):
                kept[at_limit[wins]] = better[wins]
        return fit

    def _refine(self, window: NDArray, slots: NDArray, state: NDArray, steps: int) -> _Fit:
        """Climb the matched filter's peak off the grid, by Gauss-Newton steps."""
        n_frames, _, n_chips = window.shape
        n_rx = self._shape[1]
        samples = window.reshape(n_frames, -1)
        nudge = 1e-6 * self._null_cosine
        longest_step = np.array([self._null_cosine / 3, 0.5 / self._window, 0.3 / n_chips])
        times = (slots[:, :, None] + self._chip_times).reshape(n_frames, -1)
        times = times - times.mean(axis=1, keepdims=True)
        for step in range(steps + 1):
            turn = 2j * np.pi * state[:, 1:2]
            slow, fast = np.exp(turn * slots), np.exp(turn * self._chip_times)
            pattern, pulse = self._pattern(slots, state[:, 0], n_rx), self._pulse(state[:, 2]) * fast
            model = _outer(pattern * slow, pulse)
            energy = np.vecdot(model, model).real + _TINY
            gain = np.vecdot(model, samples) / energy
            if step == steps:
                break
            by_cosine = _outer(
                (self._pattern(slots, state[:, 0] + nudge, n_rx) - pattern) / nudge * slow, pulse
            )
            by_delay = _outer(pattern * slow, self._pulse(state[:, 2], order=1) * fast)
            slopes = np.stack([by_cosine, 2j * np.pi * times * model, by_delay], axis=1)
            slopes -= (np.vecdot(model[:, None], slopes) / energy[:, None])[:, :, None] * model[:, None]
            curvature = np.vecdot(slopes[:, :, None], slopes[:, None]).real
            curvature += np.eye(3) * (1e-9 * curvature + 1e-30)
            pull = (np.vecdot(slopes, samples[:, None]) / np.where(gain == 0, 1, gain)[:, None]).real
            move = np.linalg.solve(curvature, pull[:, :, None])[:, :, 0]
            state = state + np.clip(move, -longest_step, longest_step)
            state[:, 1] = np.clip(state[:, 1], -0.5, 0.5)
        variances = np.linalg.inv(curvature).diagonal(0, 1, 2) * energy[:, None] / 2
        return _Fit(slots, state, gain, energy * np.abs(gain) ** 2, variances)

    def _describe(
        self, frames: NDArray, scales: NDArray, noise_power: NDArray, fits: list[_Fit], fit: _Fit
    ) -> NDArray[np.void]:
        system = self._system
        cosines = fit.state[:, 0] if system.n_rx == 1 else self._array_cosines(frames, scales, fits, fit)
        cosines = (cosines + 1) % 2 - 1
        found = np.zeros(len(frames), ESTIMATE_DTYPE)
        if system.n_rx == 1:
            nearest = np.rint(np.interp(-cosines, -self._slot_cosines, np.arange(self._shape[0])))
            found["angle_rad"] = system.codebook_rad[nearest.astype(int)]
        else:
            found["angle_rad"] = np.arccos(cosines)
        found["velocity_mps"] = fit.state[:, 1] * 2 * self.max_speed_mps
        found["range_m"] = fit.state[:, 2] % 1 * system.max_range_m
        # With an even number of chips the lines are half-integers: a whole period of delay flips the sign.
        phase = (system.n_tx - system.n_rx) / 2 * fit.state[:, 0] + 2 * self._lines[0] * (
            fit.state[:, 2] // 1
        )
        found["gain"] = fit.gain * scales * np.exp(-1j * np.pi * phase)

        # As in `Estimator`: over the noise of one antenna's sample in the rainbow's whole band.
        sample_noise = noise_power * system.fft_size / math.prod(self._shape[1:])
        found["snr_db"] = 10 * (np.log10(np.abs(fit.gain) ** 2 + _TINY) - np.log10(sample_noise))
        matched_db = 10 * (np.log10(fit.energy + _TINY) - np.log10(noise_power))
        self._set_deviations(found, fit, 10 ** (-np.clip(matched_db, -100, 300) / 10))
        found["flags"] = np.where(fit.energy < self._threshold * noise_power, Flag.WEAK, 0)
        found["flags"] |= np.where(np.abs(cosines) > 1 - self._null_cosine, Flag.ENDFIRE, 0)
        return found

    def _set_deviations(self, found: NDArray[np.void], fit: _Fit, inverse_snr: NDArray) -> None:
        system = self._system
        variances = np.abs(fit.variances) * inverse_snr[:, None]
        if system.n_rx == 1:
            beam_step = np.ptp(self._slot_cosines) / (self._shape[0] - 1)
            cosine_std = np.sqrt(variances[:, 0] + beam_step**2 / 12)
        else:
            cosine_std = np.sqrt(inverse_snr / (2 * np.pi**2 * self._antennas.var()))
        found["angle_std_rad"] = cosine_std / np.maximum(np.sin(found["angle_rad"]), np.sqrt(cosine_std))
        found["velocity_std_mps"] = np.sqrt(variances[:, 1]) * 2 * self.max_speed_mps
        found["range_std_m"] = np.sqrt(variances[:, 2]) * system.max_range_m

    def _array_cosines(self, frames: NDArray, scales: NDArray, fits: list[_Fit], fit: _Fit) -> NDArray:
        """MASC's angle: the peak of the receive array's beam scan, after the user's matched filter."""
        matched = self._model(fit.slots, fit, n_rx=1).conj()
        window = frames[np.arange(len(frames))[:, None], fit.slots]
        weights = matched * (self._tx_centering[fit.slots] / scales[:, None])[:, :, None]
        outputs = np.einsum("fsc,fsrc->fr", weights, window)
        for other in fits:
            if other is not fit:
                leak = (matched * self._model(fit.slots, other, n_rx=1)).sum(axis=(1, 2))
                outputs -= leak[:, None] * np.exp(-1j * np.pi * np.outer(other.state[:, 0], self._antennas))
        cosines, n_rx = fit.state[:, 0], len(self._antennas)
        for _ in range(3):
            aligned = outputs * np.exp(1j * np.pi * np.outer(cosines, self._antennas))
            tilt = ((aligned @ self._antennas) / (aligned.mean(axis=1) + _TINY)).imag
            cosines = cosines - np.clip(tilt / (np.pi * (self._antennas**2).sum()), -0.5 / n_rx, 0.5 / n_rx)
        return cosines


def _outer(per_slot: NDArray, per_chip: NDArray) -> NDArray:
    return (per_slot[:, :, None] * per_chip[:, None]).reshape(len(per_slot), -1)


def _dirichlet(cycles: NDArray, n_antennas: int) -> NDArray:
    """The real pattern of a centred array whose neighbouring antennas differ by `cycles`."""
    whole = np.rint(cycles)
    phase_rad = np.pi * (cycles - whole)
    phase_rad[phase_rad == 0] = 1e-30
    pattern = np.sin(n_antennas * phase_rad) / np.sin(phase_rad)
    return pattern if n_antennas % 2 else np.where(whole.astype(int) & 1, -pattern, pattern)
