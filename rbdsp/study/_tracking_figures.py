"""The figures of the tracking studies: first in the paper's layout, then with rbdsp's methods."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rbdsp.study._result import groups, select
from rbdsp.study._sensing_figures import PAPER_MUSIC, PAPER_SCHEMES, curves, scheme_styles
from rbdsp.study._style import REFERENCE, finish, grid, page

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PERFECT_CSI = "perfect CSI"
PER_SUBCARRIER = "perfect CSI per subcarrier"
_CLOSE_UP_S = 0.06
_MARKERS_PER_CURVE = 6
_MOST_POINTS = 60  # of a curve that shares its panel with many; more would make a band
_LEAST_LOSS = 1e-4  # bit/s/Hz; the axis is linear below it


def count_of_runs(table: NDArray) -> str:
    return f"{table['runs'][0]} run{'s' * int(table['runs'][0] > 1)}"


def highway(table: NDArray, users: str) -> "Figure":
    """The paper's Fig. 6: the rate at each update for each Rice factor, and between updates."""
    figure, cases = page(_title("The paper's schemes", users, table), 5.0), _at_updates(table)
    layout = figure.add_gridspec(2, len(cases))
    for index, (heading, case) in enumerate(cases):
        panel = figure.add_subplot(layout[0, index], sharey=figure.axes[0] if index else None)
        _rates(panel, case, f"(a) {heading}")
    _rates(figure.add_subplot(layout[1, :]), _close_up(table), "(b) Rice factor ∞, between updates")
    return finish(figure, 3)


def aircraft(table: NDArray, users: str) -> "Figure":
    """The paper's Fig. 7."""
    figure, axes = grid(_title("The paper's schemes", users, table), 1, 1)
    _rates(axes[0, 0], _close_up(table, 2 * _CLOSE_UP_S), "")
    return finish(figure)


def serpentine(table: NDArray, users: str) -> "Figure":
    """The paper's Fig. 8."""
    figure, axes = grid(_title("The paper's schemes", users, table), 2, 1)
    _rates(axes[0, 0], table, "(a) Rate")
    for rows, style in curves(select(table, since_update_s=0), scheme_styles(table, PAPER_SCHEMES)):
        _angle_error(axes[1, 0], rows, style)
    axes[1, 0].set(title="(b) Angle error at each update", xlabel="Time (s)")
    return finish(figure)


def with_ours(table: NDArray, users: str) -> "Figure":
    """Losses, because the rates of the better methods coincide."""
    title = _title("rbdsp's methods beside the paper's", users, table)
    title += (
        "\nLosses are to a beam at the true angle. ML predicts between updates, and the others hold the angle"
    )
    figure, axes = grid(title, 2, 2, sharex="col", sharey="row")
    heading, updates = _at_updates(table)[0]
    group = math.ceil(len(np.unique(updates["time_s"])) / _MOST_POINTS)
    heading += f", means of {group}" * (group > 1)
    cases = (heading, updates, group), ("Rice factor ∞, between updates", _close_up(table), 1)
    for (loss, error), (heading, case, group) in zip(axes.T, cases, strict=True):
        for rows, style in curves(case, scheme_styles(table)):
            _plot(loss, rows, _mean(rows, "loss_bps_hz"), style, group)
            _angle_error(error, rows, style, group)
        loss.set_yscale("symlog", linthresh=_LEAST_LOSS, linscale=0.7)
        loss.set(title=heading, ylim=(-0.4 * _LEAST_LOSS, 30), ylabel="Rate loss (bit/s/Hz)")
        error.set_xlabel("Time (s)")
    for panel in axes.flat:
        panel.label_outer()
    return finish(figure, 3)


def _title(schemes: str, users: str, table: NDArray) -> str:
    return f"{schemes}: {users}, mean of {count_of_runs(table)}"


def _at_updates(table: NDArray) -> list[tuple[str, NDArray]]:
    cases = groups(select(table, since_update_s=0), "rice_factor")
    return [(f"Rice factor {rice:g}, at updates".replace("inf", "∞"), rows) for (rice,), rows in cases]


def _close_up(table: NDArray, span_s: float = _CLOSE_UP_S) -> NDArray:
    start_s = table["time_s"].max() / 4
    is_close = (table["time_s"] >= start_s) & (table["time_s"] < start_s + span_s)
    return table[is_close & np.isinf(table["rice_factor"])]


def _mean(rows: NDArray, column: str, power: int = 1) -> NDArray:
    """Over the users, at each instant."""
    return (rows[column].reshape(rows["user"].max(), -1) ** power).mean(axis=0)


def _grouped(values: NDArray, group: int) -> NDArray:
    """The means of successive groups."""
    return values[: len(values) // group * group].reshape(-1, group).mean(axis=1)


def _plot(
    panel: "Axes", rows: NDArray, values: NDArray, style: dict[str, Any], group: int = 1, power: int = 1
) -> None:
    """Curves take turns with their few markers, so that none covers another's."""
    time_s, values = _grouped(rows["time_s"][: len(values)], group), _grouped(values, group) ** (1 / power)
    step = max(1, len(values) // _MARKERS_PER_CURVE)
    first = len(panel.get_lines()) * step // _MARKERS_PER_CURVE % step
    thin = {"linewidth": 0.7 * style["linewidth"]} if len(values) > 200 else {}
    panel.plot(time_s, values, markevery=(first, step), **style | thin)


def _angle_error(panel: "Axes", rows: NDArray, style: dict[str, Any], group: int = 1) -> None:
    _plot(panel, rows, _mean(rows, "angle_rmse_deg", 2), style, group, power=2)
    panel.set(yscale="log", ylabel="Angle RMSE (°)")


def _rates(panel: "Axes", case: NDArray, heading: str) -> None:
    # Where the atomic norm fails, its rate would flatten the others. The second figure shows it.
    array = PAPER_MUSIC if PAPER_MUSIC in case["scheme"] else "MA1O-paper"
    for rows, style in curves(case, scheme_styles(case, ("SA1O-paper", "SA2O-paper", array))):
        _plot(panel, rows, _mean(rows, "rate_bps_hz"), style)
    true_angle = _mean(rows, "rate_bps_hz") + _mean(rows, "loss_bps_hz")
    panel.plot(rows["time_s"][: len(true_angle)], true_angle, label="Beam at the true angle", **REFERENCE)
    for scheme, marker, label in (
        (PERFECT_CSI, "+", "Perfect CSI, delay lines"),
        (PER_SUBCARRIER, "x", "Perfect CSI, each subcarrier"),
    ):
        if len(rows := select(case, scheme=scheme)):
            rates = _mean(rows, "rate_bps_hz")
            panel.plot(rows["time_s"][: len(rates)], rates, f"k{marker}", label=label, markersize=5, mew=0.7)
    panel.set(title=heading, xlabel="Time (s)", ylabel="Achievable rate (bit/s/Hz)")
