"""What a calibration found, for a person to read."""

import dataclasses
import math
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.system import System
from rbdsp.hardware._report_plot import draw_report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Fault = Literal[
    "dead antenna",
    "weak antenna",
    "reversed antenna",
    "swapped antennas",
    "dead channel",
    "weak channel",
    "skewed channel",
    "misplaced",
    "bad frame",
    "scattered places",
    "turned array",
    "too few places",
    "close places",
    "poor fit",
]

PLACE_DTYPE = np.dtype(
    [
        (name, float)
        for name in (
            "angle_rad",
            "range_m",
            "found_angle_rad",
            "found_range_m",
            "snr_db",
            "misfit_before",
            "misfit_after",
            "misfit_held_out",
        )
    ]
)


class Finding(NamedTuple):
    """One thing that is wrong with a radio or with its survey.

    Parameters
    ----------
    fault : str
        Its kind, such as "dead antenna" or "misplaced".
    indices : tuple of int
        The antennas, channels or places concerned, counted from 0.
    text : str
        The same in a sentence, which is also given as a `HardwareWarning`.

    Examples
    --------
    >>> rbdsp.hardware.Finding("dead antenna", (3,), "transmit antenna 3 is dead").indices
    (3,)
    """

    fault: Fault
    indices: tuple[int, ...]
    text: str


@dataclasses.dataclass(frozen=True, eq=False)
class CalibrationReport:
    """How well a new calibration fits, and what it found. `print` shows it. A file does not keep it.

    A misfit is the share of an echo's energy that a model leaves, beyond the noise, at the place that suits
    that model best.

    Parameters
    ----------
    system : System
        The radar.
    places : structured array, shape (n_places,)
        `angle_rad` and `range_m` as listed, and `snr_db` over the frame. `misfit_before` is with channel
        gains and a range offset alone, and `misfit_after` with all that was learned. `misfit_held_out`,
        `found_angle_rad` and `found_range_m` come from a calibration on the other places. NaN is unknown.
    findings : tuple of Finding
        What is wrong, if anything.
    skews_s : array, shape (n_rx,)
        How late each channel is, against their mean.
    learned : mapping
        The calibration's attributes.

    Examples
    --------
    >>> system = rbdsp.hardware.nr_system("120khz-100mhz", n_tx=16, n_rx=2)
    >>> frame = rbdsp.simulate.Radio(system, as_built=True).echo(rbdsp.targets(1.2, 5), None, 1.0, rng=0)
    >>> report = rbdsp.hardware.Calibration.from_reflector(system, frame, angle_rad=1.2, range_m=5).report
    >>> report.misfit_after < report.misfit_before / 10, report.findings
    (True, ())
    """

    system: System
    places: NDArray[np.void]
    findings: tuple[Finding, ...]
    skews_s: NDArray[np.float64]
    learned: Mapping[str, Any] = dataclasses.field(repr=False)

    @property
    def misfit_before(self) -> float:
        """The median over the places, with channel gains and a range offset alone."""
        return self._median("misfit_before")

    @property
    def misfit_after(self) -> float:
        """The median over the places, with all that was learned."""
        return self._median("misfit_after")

    @property
    def misfit_held_out(self) -> float:
        """The median over the places, each left out of the fit in turn. NaN with only one."""
        return self._median("misfit_held_out")

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the antennas' errors, the channels' responses and the misfit at each place.

        Parameters
        ----------
        path : path, optional
            A file to save the picture in. Its suffix gives the format.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> system = rbdsp.System(n_rx=2)
        >>> frame = rbdsp.simulate.echo(system, rbdsp.targets(1.2, 150), None, 1.0, rng=0)
        >>> calibration = rbdsp.hardware.Calibration.from_reflector(system, frame, angle_rad=1.2, range_m=150)
        >>> figure = calibration.report.plot("calibration.png")
        """
        notes = [finding.text for finding in self.findings]
        return draw_report(self.system, self.learned, self.places, self.summary, notes, path)

    def __str__(self) -> str:
        parts = [self.summary, self._channel_table(), self._place_table()]
        parts.append("\n".join(f"! {finding.text}" for finding in self.findings) or "No fault was found.")
        return "\n\n".join(parts)

    def _median(self, name: str) -> float:
        known = self.places[name][~np.isnan(self.places[name])]
        return float(np.median(known)) if known.size else math.nan

    @property
    def summary(self) -> str:
        """The first lines of the printed report."""
        learned = self.learned
        misfits = f"misfit {_db(self.misfit_before):.1f} dB before, {_db(self.misfit_after):.1f} dB after"
        if len(self.places) > 1:
            misfits += f", {_db(self.misfit_held_out):.1f} dB at a place held out"
        lines = [misfits, f"range offset {learned['range_offset_m']:+.4f} m"]
        if len(self.places) > 1:
            lines[1] += f", pitch {learned['pitch_scale']:.4f} of the design's"
        lines[1] += (
            f", uncertainty {math.degrees(learned['angle_std_rad']):.3f}° and {learned['range_std_m']:.3f} m"
        )
        gains = learned["tx_gains"]
        if gains is not None:
            lines.append(
                f"transmit antennas {_spread(_db(np.abs(gains) ** 2)):.2f} dB, "
                f"{_spread(np.angle(gains, deg=True)):.1f}° and {_spread(learned['tx_delays_s']) * 1e9:.2f}"
                f" ns apart, image {_db(abs(learned['tx_image_gain']) ** 2):.0f} dB"
            )
        return "\n".join(lines)

    def _channel_table(self) -> str:
        gains, noise, images = (self.learned[key] for key in ("channel_gains", "noise_powers", "image_gains"))
        noise = np.abs(gains) ** 2 if noise is None else noise
        columns = np.array(
            [
                _db(np.abs(gains) ** 2),
                np.angle(gains, deg=True),
                self.skews_s * 1e9,
                _db(noise / noise.min()),
                np.full(len(gains), np.nan) if images is None else _db(np.abs(images) ** 2),
            ]
        )
        columns[:, np.isinf(noise)] = np.nan
        names = ("gain_db", "phase_deg", "skew_ns", "noise_db", "image_db")
        return _table("channel", dict(zip(names, columns, strict=True)))

    def _place_table(self) -> str:
        places = self.places
        columns = {"angle_deg": np.degrees(places["angle_rad"]), "range_m": places["range_m"]}
        columns |= {"snr_db": places["snr_db"], "before_db": _db(places["misfit_before"])}
        columns |= {"after_db": _db(places["misfit_after"])}
        if len(places) > 1:
            columns |= {"held_out_db": _db(places["misfit_held_out"])}
            columns |= {
                "found_deg": np.degrees(places["found_angle_rad"]),
                "found_m": places["found_range_m"],
            }
        return _table("place", columns)


def _db(power: Any) -> Any:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(power)


def _spread(values: NDArray) -> float:
    """A standard deviation that a few broken antennas do not sway."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def _table(noun: str, columns: dict[str, NDArray]) -> str:
    lines = ["  ".join([noun, *columns])]
    for row, values in enumerate(zip(*columns.values(), strict=True)):
        cells = [f"{value:.2f}" if math.isfinite(value) else "-" for value in values]
        lines.append("  ".join(map(str.rjust, [str(row), *cells], map(len, [noun, *columns]))))
    return "\n".join(lines)
