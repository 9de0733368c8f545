"""Pictures of accuracy tables. Matplotlib loads on first use, and pyplot's global state is left alone."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Mostly Okabe and Ito's palette, which stays distinct to colour-blind readers. Black is for references.
COLOURS = ("#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#7F7F7F", "#0072B2", "#D55E00", "#882255")
_MARKERS = "osD^v<>PX"
_SCHEMES = ("SA1O", "SA2O", "MA1O", "SASC", "MASC", "ML-1", "ML-10", "SA2O-R")
_QUANTITIES = (("angle", "deg", "°"), ("range", "m", "m"), ("velocity", "mps", "m/s"))
_MAX_LINES = 24
_LEGENDS = {
    "ML-1": "ML-1 (1 antenna)",
    "ML-10": "ML-10 (10 antennas)",
    "SA2O-R": "SA2O-R (recommended pilots)",
}


def grid(title: str, n_rows: int, n_columns: int, **sharing: Any) -> tuple["Figure", NDArray]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(max(4.0 * n_columns, 11), 2.9 * n_rows + 1.2), dpi=110, layout="constrained")
    figure.suptitle(title, parse_math=False, wrap=True)
    axes = figure.subplots(n_rows, n_columns, squeeze=False, **sharing)
    for panel in axes.flat:
        panel.grid(alpha=0.3)
    return figure, axes


def finish(figure: "Figure", n_columns: int = 9) -> None:
    """Adds one legend for all panels."""
    for panel in figure.axes:
        low, high = panel.get_ylim()
        if high > 100 * low:  # over many decades, minor ticks are clutter, and most of the drawing time
            panel.minorticks_off()
    lines = (line for panel in figure.axes for line in panel.get_lines())
    references_last = sorted(lines, key=lambda line: line.get_color() == "k")
    labelled = ((str(line.get_label()), line) for line in references_last)
    handles = {label: line for label, line in labelled if label and not label.startswith("_")}
    if handles:
        legend = figure.legend(handles.values(), handles, loc="outside lower center", ncols=n_columns)
        for text in legend.get_texts():
            text.set_parse_math(False)


def groups(table: NDArray, *keys: str) -> Iterator[tuple[tuple, NDArray]]:
    """The rows for each combination of `keys`, in order of appearance."""
    rows: dict[tuple, list[int]] = {}
    for index, row in enumerate(table):
        rows.setdefault(tuple(row[key].item() for key in keys), []).append(index)
    return ((values, table[indices]) for values, indices in rows.items())


def _style(index: int, label: str) -> dict[str, Any]:
    """Markers are hollow, so that curves which coincide all stay visible."""
    look = {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}
    return look | {"label": label, "fillstyle": "none", "markersize": 6 if index else 9, "linewidth": 1.2}


def scheme_style(scheme: str) -> dict[str, Any]:
    return _style(_SCHEMES.index(scheme), _LEGENDS.get(scheme, scheme))


def _band(panel: "Axes", x: NDArray, rows: NDArray, column: str, style: dict[str, Any]) -> None:
    panel.plot(x, rows[column], **style)
    panel.fill_between(
        x, rows[f"{column}_low"], rows[f"{column}_high"], color=style["color"], alpha=0.15, lw=0
    )


def _rmse(panel: "Axes", x: NDArray, rows: NDArray, axis: int, style: dict[str, Any], bound: bool) -> None:
    name, unit, symbol = _QUANTITIES[axis]
    column = f"{name}_rmse_{unit}"
    shown = rows.copy()
    # The few users found under the threshold are a biased sample; the CSV still has their errors.
    for suffix in ("", "_low", "_high"):
        shown[column + suffix][(rows["detection_rate"] < 0.5) | (rows[column] == 0)] = np.nan
    _band(panel, x, shown, column, style)
    if bound and np.isfinite(rows[f"{name}_bound_{unit}"]).any():
        panel.plot(x, rows[f"{name}_bound_{unit}"], ":", color=style["color"], linewidth=1.5)
        panel.plot([], [], "k:", label="Cramér-Rao bound")
    if np.isfinite(shown[column]).any():
        panel.set_yscale("log")
    panel.set_ylabel(f"{name} RMSE ({symbol})")


def _failures(panel: "Axes", x: NDArray, rows: NDArray, style: dict[str, Any]) -> None:
    users = np.where(rows["users"] > 0, rows["users"], np.nan)
    panel.plot(x, 100 * (rows["misses"] + rows["gross_errors"]) / users, **style)
    panel.set_yscale("symlog", linthresh=1, linscale=0.5)
    panel.set_yticks([0, 1, 10, 100], ["0", "1", "10", "100"])
    panel.set(ylim=(-0.1, 140), ylabel="missed or grossly wrong (%)")


def snr(table: NDArray, angles: str) -> "Figure":
    table = table[table["angles_deg"] == angles]
    title = f"Accuracy against SNR, angles {angles}°, {table['trials'][0]} trials; bands are 95% intervals"
    title += "\nThe dotted bounds belong to ML-1 and ML-10, in their colours"
    figure, axes = grid(title, 4, 4, sharex=True, sharey="row")
    for column, ((n_users, doppler), case) in zip(axes.T, groups(table, "n_users", "doppler"), strict=True):
        for (scheme,), rows in groups(case, "scheme"):
            for axis in range(3):
                _rmse(column[axis], rows["snr_db"], rows, axis, scheme_style(scheme), scheme.startswith("ML"))
            _failures(column[3], rows["snr_db"], rows, scheme_style(scheme))
        column[0].set_title(f"{n_users} user{'s' * (n_users > 1)}, {doppler} Doppler")
        column[3].set_xlabel("SNR (dB)")
    for panel in axes.flat:
        panel.label_outer()
    finish(figure)
    return figure


def overlap(table: NDArray) -> "Figure":
    title = (
        f"One user at 10 dB against the overlap factor, {table['trials'][0]} trials; bands are 95% intervals"
    )
    figure, axes = grid(title, 3, 2, sharex=True, sharey="row")
    for column, ((angles,), case) in zip(axes.T, groups(table, "angles_deg"), strict=True):
        for (scheme,), rows in groups(case, "scheme"):
            _rmse(column[0], rows["overlap"], rows, 0, scheme_style(scheme), scheme.startswith("ML"))
            column[1].semilogy(rows["overlap"], rows["angle_median_deg"], **scheme_style(scheme))
            _band(column[2], rows["overlap"], rows, "right_count_rate", scheme_style(scheme))
        column[2].set_ylim(min(0.9, table["right_count_rate_low"].min()), 1.005)
        column[1].set_ylabel("median angle error (°)")
        ticks = dict(table[["overlap", "n_subcarriers"]].tolist())
        column[0].set_title(f"angles {angles}°")
        column[2].set_xticks(list(ticks), [f"{value:g}\n{count}" for value, count in ticks.items()])
        column[2].set(xlabel="overlap factor ε, and subcarriers", ylabel="feasibility: exactly one target")
    for panel in axes.flat:
        panel.label_outer()
    finish(figure)
    return figure


def roc(table: NDArray) -> "Figure":
    title = (
        f"Detection of one user against false alarms, {table['trials'][0]} trials; bands are 95% intervals"
    )
    figure, axes = grid(title, 2, 3)
    *curves, check = axes.flat
    # Linear below the rate of one alarm, which gives a count of zero a place.
    least = 10 ** np.floor(np.log10(1 / table["noise_frames"][0]))
    for panel, ((snr_db,), case) in zip(curves, groups(table, "snr_db"), strict=True):
        for (scheme,), rows in groups(case, "scheme"):
            _band(panel, rows["false_alarm_rate"], rows, "detection_rate", scheme_style(scheme))
        panel.set(title=f"SNR {snr_db:g} dB", xlabel="measured false alarms a frame", ylabel="detection rate")
        panel.set_xscale("symlog", linthresh=least, linscale=0.5)
        panel.set(xlim=(-0.3 * least, 1), ylim=(-0.03, 1.03))
    for (scheme,), rows in groups(table[table["snr_db"] == table["snr_db"][0]], "scheme"):
        _band(check, rows["false_alarm_asked"], rows, "false_alarm_rate", scheme_style(scheme))
    asked = np.geomspace(table["false_alarm_asked"].min() / 2, 1)
    check.plot(asked, asked, "k:", label="as asked")
    check.set_yscale("symlog", linthresh=least, linscale=0.5)
    check.set(title="noise alone", xlabel="false alarms asked for", ylabel="measured")
    check.set(xscale="log", ylim=(-0.3 * least, 1))
    finish(figure)
    return figure


def sweep(table: NDArray, title: str, keys: Sequence[str]) -> "Figure":
    """The first key runs along the x axis; each combination of the others is a line."""
    lines = list(groups(table, *keys[1:]))
    title += f"\n{table['trials'][0]} trials; bands are 95% intervals"
    if len(lines) > _MAX_LINES:
        title += f"; the first {_MAX_LINES} of {len(lines)} lines"
    figure, axes = grid(title, 2, 3, sharex=True)
    first = table[keys[0]]
    names = list(dict.fromkeys(first.tolist())) if first.dtype.kind == "U" else []
    for index, (values, rows) in enumerate(lines[:_MAX_LINES]):
        rows = rows if names else rows[np.argsort(rows[keys[0]])]
        x = np.array([names.index(name) for name in rows[keys[0]]]) if names else rows[keys[0]]
        style = _style(index, ", ".join(f"{k} = {v}" for k, v in zip(keys[1:], values, strict=True)))
        for axis in range(3):
            _rmse(axes[0, axis], x, rows, axis, style, bound=True)
        _failures(axes[1, 0], x, rows, style)
        _band(axes[1, 1], x, rows, "right_count_rate", style)
        _band(axes[1, 2], x, rows, "false_alarm_rate", style)
    axes[1, 1].set(ylabel="share of frames with the right count", ylim=(-0.02, 1.02))
    axes[1, 2].set(ylabel="share of frames with a false target", ylim=(-0.02, 1.02))
    for panel in axes[1]:
        panel.set_xlabel(keys[0])
        if names:
            panel.set_xticks(range(len(names)), names, parse_math=False, rotation=20)
        elif first.min() > 0 and first.max() >= 50 * first.min():
            panel.set_xscale("log")
    finish(figure, n_columns=4 if len(keys) <= 2 else 2)
    return figure
