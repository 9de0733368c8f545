"""The echo of a radio with faults, and its derivatives by all of them.

    value − image·conj(mirror's value) = gain · channel's response · beam · (pilot + tx_image·mirror's)

The unknowns are one real vector: the transmitter's, then each channel's, then each frame's. All are zero
where the fit starts, but for the pitch and the channels' delays.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbdsp._echo import Band, Frame, Response, echo_model
from rbdsp._model.paths import Paths, phasor
from rbdsp._model.system import System
from rbdsp._model.targets import targets
from rbdsp.hardware._survey.spectra import Spectra

# Legendre terms of a response. They follow a cable's ripple of up to five cycles across the band.
_BAND_TERMS = 16
_POINTS_PER_TERM = 4
_STEP = 1e-6  # of the finite differences: in radians, in range cells, and of the pitch
_EARLY_SAMPLES = 0.01  # a path this early is still within the prefix


class Setup(NamedTuple):
    """What is known: `lines` is the transmitter as set, and `sent` is None if symbols are circular."""

    system: System
    lines: Paths
    spectra: Spectra
    sent: Frame | None

    def beams(self, response: Response, angles_rad: NDArray, ranges_m: NDArray) -> NDArray[np.complex128]:
        """(n_places, n_rx, n_points), before the pilots."""
        band = Band.of_subcarriers(self.system)
        return response.gains(angles_rad, ranges_m, band)[..., self.spectra.subcarriers]


def transmitter_type(n_tx: int, n_terms: int) -> np.dtype:
    """Delays count in 1/bandwidth. `steer` adds to the cosine of every angle, as a turned array does."""
    return np.dtype(
        [
            ("gains", complex, (n_tx,)),
            ("band", complex, (n_terms,)),
            ("image", complex),
            ("delays", float, (n_tx,)),
            ("steer", float),
            ("pitch", float),
        ]
    )


def channel_type(n_terms: int) -> np.dtype:
    return np.dtype([("band", complex, (n_terms,)), ("image", complex), ("delay", float)])


FRAME_TYPE = np.dtype([("gain", complex), ("angle_rad", float), ("range_m", float)])
FRAME_SIZE = FRAME_TYPE.itemsize // 8


def count_unknowns(system: System) -> int:
    """The most that describe this radio."""
    return (
        transmitter_type(system.n_tx, _BAND_TERMS).itemsize + system.n_rx * channel_type(_BAND_TERMS).itemsize
    ) // 8


class Unknowns:
    """One vector, with named views of its parts."""

    def __init__(self, vector: NDArray[np.float64], types: tuple[np.dtype, np.dtype], n_rx: int) -> None:
        self.vector, self._types, self._n_rx = vector, types, n_rx
        self.n_shared, self.n_each = (each.itemsize // 8 for each in types)
        self.n_radio = self.n_shared + n_rx * self.n_each
        self.tx = vector[: self.n_shared].view(types[0])[0]
        self.channels = vector[self.n_shared : self.n_radio].view(types[1])
        self.frames = vector[self.n_radio :].view(FRAME_TYPE)

    @classmethod
    def zeros(cls, n_tx: int, n_terms: int, n_rx: int, n_frames: int) -> "Unknowns":
        types = transmitter_type(n_tx, n_terms), channel_type(n_terms)
        size = (types[0].itemsize + n_rx * types[1].itemsize) // 8 + n_frames * FRAME_SIZE
        return cls(np.zeros(size), types, n_rx)

    def like(self, vector: NDArray[np.float64]) -> "Unknowns":
        return Unknowns(vector, self._types, self._n_rx)

    def indices_for(self, frame: int) -> NDArray[np.intp]:
        """Those that one frame depends on."""
        first = self.n_radio + frame * FRAME_SIZE
        return np.r_[: self.n_radio, first : first + FRAME_SIZE]


class Model:
    """The unknowns are departures from the listed places, and from the gains `frame_gains`·`channel_gains`.

    A channel whose gain is zero is left out.
    """

    def __init__(
        self, setup: Setup, places: NDArray[np.void], frame_gains: NDArray, channel_gains: NDArray
    ) -> None:
        self.setup, self.places = setup, places
        self.frame_gains, self.channel_gains = frame_gains, channel_gains
        system, spectra = setup.system, setup.spectra
        self.live = np.flatnonzero(channel_gains)
        lit_hz = spectra.frequencies_hz[[0, spectra.n_lit - 1]]
        n_terms = min(_BAND_TERMS, 1 + spectra.n_lit // _POINTS_PER_TERM)
        terms = np.polynomial.legendre.legvander(
            np.interp(system.subcarrier_hz, lit_hz, [-1, 1]), n_terms - 1
        )
        self.terms = (terms * np.sqrt(2 * np.arange(n_terms) + 1)).T  # each with an rms of one
        self._cycles = system.subcarrier_hz / system.bandwidth_hz  # for a delay of 1/bandwidth
        self._steer_cycles = system.tx_array.positions_m[:, 0] / system.wavelength_m
        self._beyond_prefix: NDArray = np.zeros((len(places), 1, 1), complex)

    def copy(self) -> "Model":
        return Model(self.setup, self.places, self.frame_gains.copy(), self.channel_gains)

    def zeros(self) -> Unknowns:
        return Unknowns.zeros(
            self.setup.system.n_tx, len(self.terms), len(self.channel_gains), len(self.places)
        )

    def steering(self, x: Unknowns) -> NDArray[np.complex128]:
        return phasor(self._steer_cycles * x.tx["steer"])

    def lines(self, x: Unknowns) -> Paths:
        amplitudes, delays_s = self.setup.lines
        return Paths(
            amplitudes * (1 + x.tx["gains"]) * self.steering(x),
            delays_s + x.tx["delays"] / self.setup.system.bandwidth_hz,
        )

    def response(self, x: Unknowns, more_pitch: float = 0.0) -> Response:
        return Response(self.setup.system, self.lines(x), 1 + x.tx["pitch"] + more_pitch)

    def filters(self, x: Unknowns) -> NDArray[np.complex128]:
        """(n_rx, n_subcarriers), without the channels' first gains and their delays."""
        return 1 + (x.tx["band"] + x.channels["band"]) @ self.terms

    def delayed_gains(self, x: Unknowns) -> NDArray[np.complex128]:
        """(n_rx, n_subcarriers): what `filters` leaves out."""
        return self.channel_gains[:, np.newaxis] * phasor(-np.outer(x.channels["delay"], self._cycles))

    def place(self, x: Unknowns, frame: int) -> tuple[float, float]:
        listed, error = self.places[frame], x.frames[frame]
        return listed["angle_rad"] + error["angle_rad"], max(0.0, listed["range_m"] + error["range_m"])

    def through_radio(self, x: Unknowns) -> NDArray[np.complex128]:
        """(n_rx, n_points): what multiplies a beam."""
        spectra = self.setup.spectra
        sent = spectra.pilots + x.tx["image"] * spectra.pilot_images
        return (self.filters(x) * self.delayed_gains(x))[:, spectra.subcarriers] * sent

    def observed(self, x: Unknowns, frame: int) -> NDArray[np.complex128]:
        """(n_rx, n_points), without the channels' images."""
        spectra = self.setup.spectra
        return spectra.values[frame] - x.channels["image"][:, np.newaxis] * spectra.images[frame]

    def gain(self, x: Unknowns, frame: int) -> complex:
        return self.frame_gains[frame] * (1 + x.frames["gain"][frame])

    def echo(self, x: Unknowns, frame: int) -> NDArray[np.complex128]:
        """(n_rx, n_points)"""
        spectra = self.setup.spectra
        beam = self.setup.beams(self.response(x), *np.reshape(self.place(x, frame), (2, 1)))[0]
        sent = beam * (spectra.pilots + x.tx["image"] * spectra.pilot_images) + self._beyond_prefix[frame]
        return self.gain(x, frame) * sent * (self.filters(x) * self.delayed_gains(x))[:, spectra.subcarriers]

    def allow_for_prefix(self, x: Unknowns) -> None:
        """Simulate what paths outside the prefix change, and hold that constant until the next call."""
        system, _, spectra, sent = self.setup
        if sent is None or system.model == "paper":
            return
        delay_s = np.median(x.channels["delay"][self.live]) / system.bandwidth_hz
        response, changes = self.response(x), np.zeros(spectra.values.shape, complex)
        simulator = echo_model(system, self.lines(x).delayed(delay_s), pitch_scale=1 + x.tx["pitch"])
        for frame, change in enumerate(changes):
            angle_rad, range_m = self.place(x, frame)
            shortest_s, longest_s = (
                np.ravel(response.delay_limits_s(angle_rad, np.array([range_m]))) + delay_s
            )
            if shortest_s * system.sample_rate_hz < -_EARLY_SAMPLES or longest_s > system.cp_s:
                samples = np.zeros((len(sent.pilots), system.n_rx, system.fft_size), complex)
                simulator.add_echoes(samples, targets(np.clip(angle_rad, 0, math.pi), range_m), sent)
                change += spectra.points_of(samples) * phasor(spectra.frequencies_hz * delay_s)
                change -= (
                    self.setup.beams(response, np.array([angle_rad]), np.array([range_m]))[0] * spectra.pilots
                )
        self._beyond_prefix = changes

    def antennas(self, x: Unknowns, angle_rad: float, range_m: float) -> tuple[NDArray, NDArray]:
        """Factors of the beam: each antenna's for a gain of one (n_tx, n_points), and each channel's."""
        system, lines = self.setup.system, self.lines(x)
        band, points = Band.of_subcarriers(system), self.setup.spectra.subcarriers
        unit = Response(
            system,
            lines._replace(amplitudes=self.setup.lines.amplitudes * self.steering(x)),
            1 + x.tx["pitch"],
        )
        at = np.array([angle_rad]), np.array([range_m])
        amplitudes, delays_s = (each.ravel() for each in unit.tx.paths(unit.tx.legs(*at)))
        flight_s = band.delay_s + range_m / (system.max_range_m * system.spacing_hz)
        out = amplitudes[:, np.newaxis] * phasor(-np.outer(delays_s + flight_s, band.frequencies_hz[points]))
        back = (unit.rx.gains(*at, band._replace(delay_s=0.0))[0] * unit.tx.pattern(at[0], band))[0]
        return out, back[:, points]

    def normal_equations(
        self, x: Unknowns, place: tuple[float, float], gain: complex, weights: NDArray, frame: int | None
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """JᵀWJ and JᵀW·residual, in the radio's unknowns and one frame's, for W = 2·weights.

        With `frame` None there are no data, and only the first means something.
        """
        system, _, spectra, _ = self.setup
        points, cycles = spectra.subcarriers, -2j * np.pi * self._cycles[spectra.subcarriers]
        range_step_m = _STEP * system.range_resolution_m
        nearby = place + np.array([[0, 0], [_STEP, 0], [0, range_step_m]])
        beam, turned, farther = self.setup.beams(self.response(x), *nearby.T)
        wider = self.setup.beams(self.response(x, _STEP), *nearby[:1].T)[0]
        out, back = self.antennas(x, *place)
        real_out = out * (1 + x.tx["gains"])[:, np.newaxis]
        by_steer = 2j * np.pi * self._steer_cycles @ real_out
        sent = spectra.pilots + x.tx["image"] * spectra.pilot_images
        filters, rest = self.filters(x)[:, points], gain * self.delayed_gains(x)[:, points]
        residual = np.zeros_like(beam) if frame is None else self.observed(x, frame) - self.echo(x, frame)
        images = np.zeros_like(beam) if frame is None else spectra.images[frame]
        by_gain = 1 if frame is None else self.frame_gains[frame] / gain

        size = x.n_radio + FRAME_SIZE
        matrix, vector = np.zeros((size, size)), np.zeros(size)
        for r in self.live:
            root = np.sqrt(2 * weights[r])
            outside = root * rest[r] * filters[r] * sent  # all but the beam
            by_band = _both_parts(self.terms[:, points] * (root * rest[r] * sent * beam[r]))
            rows = np.vstack(  # in the order of the unknowns
                [
                    _both_parts(out * (outside * back[r])),
                    by_band,
                    _both_parts(root * rest[r] * filters[r] * spectra.pilot_images * beam[r]),
                    real_out * (outside * back[r] * cycles),
                    outside * back[r] * by_steer,
                    outside * (wider[r] - beam[r]) / _STEP,
                    by_band,
                    _both_parts(root * images[r]),
                    outside * beam[r] * cycles,
                    _both_parts(outside * beam[r] * by_gain),
                    outside * (turned[r] - beam[r]) / _STEP,
                    outside * (farther[r] - beam[r]) / range_step_m,
                ]
            )
            rows = np.ascontiguousarray(rows).view(np.float64)
            first = x.n_shared + r * x.n_each
            index = np.r_[: x.n_shared, first : first + x.n_each, x.n_radio : size]
            matrix[np.ix_(index, index)] += rows @ rows.T
            vector[index] += rows @ np.ascontiguousarray(root * residual[r]).view(np.float64)
        return matrix, vector


def _both_parts(rows: NDArray) -> NDArray[np.complex128]:
    """Derivatives by complex numbers, as those by their real and imaginary parts in turn."""
    rows = np.atleast_2d(rows)
    return np.stack([rows, 1j * rows], axis=1).reshape(-1, rows.shape[1])
