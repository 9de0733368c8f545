"""The figures of `snr`, `overlap` and `roc`: first in the paper's layout, then with rbdsp's methods."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

import rbdsp
from rbdsp._model.system import System
from rbdsp.study import _panels
from rbdsp.study._result import groups, select
from rbdsp.study._style import REFERENCE, curve_style, finish, grid, page, with_bars

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PAPER_SCHEMES = ("SA1O-paper", "SA2O-paper", "MA1O-paper")
PAPER_MUSIC = "MA1O-paper-MUSIC"  # with root-MUSIC in place of the atomic norm
LOWEST_PAPER_SNR_DB = -60  # they have no threshold, so lower SNRs would only give guesses

_BASELINES = ("SASC", "MASC")
_ON_THE_GRID = (
    "SA1O-paper",
    "SA1O",
    "SA2O-paper",
    "SA2O-slow",
    "SA2O",
    "SA2O-R",
)  # their angles are the codebook's
_SIDE_BY_SIDE = (*_ON_THE_GRID, "MA1O-paper", PAPER_MUSIC, "MA1O", "ML-1", "ML-10")
_RECEIVERS = {"1 antenna": (*_ON_THE_GRID, "ML-1"), "10 antennas": ("MA1O-paper", "MA1O", "ML-10")}
_LEGENDS = {
    "ML-1": "ML, 1 antenna",
    "ML-10": "ML, 10 antennas",
    PAPER_MUSIC: "MA1O (paper), root-MUSIC",
    "SA2O-slow": "SA2O (rbdsp), told that users are slow",
    "SA2O-R": "SA2O (rbdsp), recommended pilots",
    **{name: f"{name} (rbdsp)" for name in ("SA1O", "SA2O", "MA1O")},
    **{name: name.replace("-paper", " (paper)") for name in PAPER_SCHEMES},
}


def scheme_styles(table: NDArray, schemes: Sequence[str] = _SIDE_BY_SIDE) -> dict[str, dict[str, Any]]:
    """For those of `schemes` that the table holds, in drawing order."""
    shown = [name for name in schemes if name in table["scheme"]]
    return {
        name: curve_style(index, len(shown), _LEGENDS.get(name, name)) for index, name in enumerate(shown)
    }


def curves(case: NDArray, styles: dict[str, dict[str, Any]]) -> Iterator[tuple[NDArray, dict[str, Any]]]:
    return ((rows, style) for name, style in styles.items() if len(rows := select(case, scheme=name)))


def _users(count: int) -> str:
    return f"{count} user{'s' * (count > 1)}"


def snr_as_in_paper(table: NDArray, angles: str, medians: bool = False) -> "Figure":
    """The paper's Fig. 4, with a row for each number of users. Medians ignore the rare gross errors."""
    draw: Any = _panels.median if medians else functools.partial(_panels.rmse, bars=False)
    table = select(table[table["snr_db"] >= LOWEST_PAPER_SNR_DB], angles_deg=angles)
    figure, axes = grid(f"The paper's schemes: users from {angles}°, {table['trials'][0]} trials", 2, 3)
    for panels, ((n_users,), case) in zip(axes, groups(table, "n_users"), strict=True):
        lines = [
            line
            for name in (*PAPER_SCHEMES, *_BASELINES)
            for line in groups(select(case, scheme=name), "scheme", "doppler")
        ]
        for index, ((scheme, doppler), rows) in enumerate(lines):
            style = curve_style(index, len(lines), f"{scheme.removesuffix('-paper')}, {doppler} Doppler")
            for panel, name in zip(panels, _panels.UNITS, strict=True):
                draw(panel, rows["snr_db"], rows, name, style)
        for panel, letter, name in zip(panels, "abc", _panels.UNITS, strict=True):
            panel.set(title=f"({letter}) {name.capitalize()}, {_users(n_users)}", xlabel="SNR (dB)")
    return finish(figure)


def snr_with_ours(table: NDArray, angles: str, n_users: int) -> "Figure":
    """A column for each receiver and each span of speeds."""
    table = select(table, angles_deg=angles, n_users=n_users)
    title = (
        f"rbdsp's methods beside the paper's: {_users(n_users)} from {angles}°, {table['trials'][0]} trials"
    )
    figure, axes = grid(title, 4, 4, sharex=True, sharey="row")
    styles, cases = scheme_styles(table), itertools.product(_RECEIVERS.items(), ("low", "high"))
    for column, ((receiver, schemes), doppler) in zip(axes.T, cases, strict=True):
        for rows, style in curves(select(table[np.isin(table["scheme"], schemes)], doppler=doppler), styles):
            for panel, name in zip(column, _panels.UNITS, strict=False):
                _panels.rmse(panel, rows["snr_db"], rows, name, style, bars=False)
                if rows["scheme"][0].startswith("ML"):
                    _panels.bound(panel, rows["snr_db"], rows, name, "Cramér-Rao bound with ML's pilots")
            _panels.failures(column[3], rows["snr_db"], rows, style)
        column[0].set_title(f"{receiver}, {doppler} Doppler")
        column[3].set(xlabel="SNR (dB)", xticks=range(-80, 21, 20))
    for panel in axes.flat:
        panel.label_outer()
    return finish(figure, 3)


def overlap_as_in_paper(table: NDArray) -> "Figure":
    """The paper's Fig. 5, with a row for each span of angles."""
    figure, axes = grid(f"The paper's schemes: one user at 10 dB, {table['trials'][0]} trials", 2, 2)
    styles = scheme_styles(table, PAPER_SCHEMES)
    for (error, feasibility), ((angles,), case) in zip(axes, groups(table, "angles_deg"), strict=True):
        for rows, style in curves(case, styles):
            _panels.rmse(error, rows["overlap"], rows, "angle", style)
            _feasibility(feasibility, rows, style)
        error.set_title(f"(a) Angle, users from {angles}°")
        feasibility.set_title(f"(b) Feasibility, users from {angles}°")
    return _finish_overlap(figure, table)


def overlap_with_ours(table: NDArray, angles: str) -> "Figure":
    """Angles on the grid and off it are a thousand times apart, so each kind has its panel."""
    table = select(table, angles_deg=angles)
    title = (
        f"rbdsp's methods beside the paper's: one user from {angles}° at 10 dB, {table['trials'][0]} trials"
    )
    figure, ((coarse, fine), (feasibility, wrong)) = grid(title, 2, 2)
    styles = scheme_styles(table)
    styles["SA2O-paper"]["label"] += ", told that users are slow"
    styles["SA2O"]["label"] += ", searching to 480 m/s"
    for rows, style in curves(table, styles):
        panel = coarse if rows["scheme"][0] in _ON_THE_GRID else fine
        _panels.rmse(panel, rows["overlap"], rows, "angle", style)
        _feasibility(feasibility, rows, style)
        _panels.failures(wrong, rows["overlap"], rows, style)
    coarse.set(title="Angles from the codebook", yscale="linear", ylim=(0, None))
    fine.set_title("Angles off the grid")
    feasibility.set_title("Feasibility")
    wrong.set_title("Gross errors in angle, range or velocity")
    return _finish_overlap(figure, table, 2)


def _feasibility(panel: "Axes", rows: NDArray, style: dict[str, Any]) -> None:
    with_bars(panel, rows["overlap"], rows, "right_count_rate", style)
    lowest = min(0.5, panel.dataLim.ymin - 0.05)
    panel.set(ylabel="Share with one detection", ylim=(lowest, 1.04))


def _finish_overlap(figure: "Figure", table: NDArray, n_columns: int = 3) -> "Figure":
    counts = dict(table[["overlap", "n_subcarriers"]].tolist())
    for panel in figure.axes:
        panel.set_xticks(list(counts), [f"{value:g}\n{count}" for value, count in counts.items()])
        panel.set_xlabel("Overlap factor ε, and number of subcarriers")
    return finish(figure, n_columns)


def overlapping_beams(overlap: float = 0.5) -> "Figure":
    """The paper's Fig. 3: the beams of neighbouring subcarriers, at broadside."""
    system = System.design(overlap)
    middle = system.n_subcarriers // 2
    directions_deg = np.degrees(system.codebook_rad[middle - 1 : middle + 2])
    step_deg = np.diff(directions_deg).mean()
    angles_deg = directions_deg[1] + step_deg * np.linspace(-4.5, 4.5, 361)
    gains = rbdsp.beams.beampattern(system, np.radians(angles_deg))[middle - 1 : middle + 2] / system.n_tx**2
    figure = page(f"Overlapping beams at ε = {overlap:g}", 2.7, 3.5)
    panel = figure.subplots()
    for index, (gain, name) in enumerate(zip(gains, ("m − 1", "m", "m + 1"), strict=True)):
        panel.plot(
            angles_deg, gain, markevery=[int(gain.argmax())], **curve_style(index, 3, f"Subcarrier {name}")
        )
    panel.axhline(1 - overlap, label="1 − ε of the full gain", **REFERENCE)
    edges_deg = directions_deg[1] + step_deg * np.array([-0.5, 0.5])
    panel.vlines(edges_deg, 0, 1.1, colors="0.5", linewidths=0.6)
    panel.text(directions_deg[1], 1.12, "m is the strongest here", ha="center", fontsize=7)
    panel.set(xlabel="Angle (°)", ylabel="Share of the full power gain", ylim=(0, 1.25), xmargin=0)
    return finish(figure, 2)


def roc(table: NDArray) -> "Figure":
    title = f"Detection of one user against false alarms: {table['trials'][0]} trials; bars are 95% intervals"
    figure, axes = grid(title, 2, 3)
    *panels, check = axes.flat
    styles = scheme_styles(table)
    # Linear below the rate of one alarm, which gives a count of zero a place.
    least = 10 ** np.floor(np.log10(1 / table["noise_frames"][0]))
    for panel, ((snr_db,), case) in zip(panels, groups(table, "snr_db"), strict=True):
        for rows, style in curves(case, styles):
            with_bars(panel, rows["false_alarm_rate"], rows, "detection_rate", style)
        panel.set(
            title=f"SNR {snr_db:g} dB".replace("-", "−"),
            xlabel="Measured false alarms per frame",
            ylabel="Detection probability",
        )
        panel.set_xscale("symlog", linthresh=least, linscale=1)
        panel.set(xlim=(-0.3 * least, 1), ylim=(-0.05, 1.05))
    for rows, style in curves(select(table, snr_db=table["snr_db"][0]), styles):
        with_bars(check, rows["false_alarm_asked"], rows, "false_alarm_rate", style)
    asked = np.geomspace(table["false_alarm_asked"].min() / 2, 1)
    check.plot(asked, asked, label="As asked for", **REFERENCE)
    check.set_yscale("symlog", linthresh=least, linscale=1)
    check.set(
        title="Noise alone",
        xlabel="False alarms asked for, per frame",
        ylabel="Measured false alarms per frame",
    )
    check.set(xscale="log", ylim=(-0.3 * least, 1))
    return finish(figure, 3)
