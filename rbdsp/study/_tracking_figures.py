"""The picture of a tracking study's table."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from rbdsp.study._figures import finish, grid, groups, scheme_style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PERFECT_CSI = "perfect CSI"
_CLOSE_UP_S = 0.06


def count_of_runs(table: NDArray) -> str:
    return f"{table['runs'][0]} run{'s' * int(table['runs'][0] > 1)}"


def against_time(table: NDArray, users: str) -> "Figure":
    """A column for each Rice factor, just after each update, then a close-up of every instant."""
    updates = groups(table[table["since_update_s"] == 0], "rice_factor")
    cases = [(f"Rice factor {rice:g}, at each update".replace("inf", "∞"), rows) for (rice,), rows in updates]
    start_s = table["time_s"].max() / 4
    is_close = (table["time_s"] >= start_s) & (table["time_s"] < start_s + _CLOSE_UP_S)
    cases.append(("Rice factor ∞, between updates", table[is_close & np.isinf(table["rice_factor"])]))
    title = f"Tracking {users}: means over users and {count_of_runs(table)}\n"
    title += "ML-1 predicts the angle between updates; the others hold it"
    figure, axes = grid(title, 3, len(cases), sharex="col")
    for (rate, loss, error), (heading, case) in zip(axes.T, cases, strict=True):
        for index, ((scheme,), rows) in enumerate(groups(case, "scheme")):
            by_user = rows.reshape(rows["user"].max(), -1)
            time_s, rates = by_user["time_s"][0], by_user["rate_bps_hz"].mean(axis=0)
            if scheme == PERFECT_CSI:
                rate.plot(time_s, rates, "k+", label=scheme)
                continue
            style = scheme_style(scheme) | {"marker": ""}
            losses = by_user["loss_bps_hz"].mean(axis=0)
            rate.plot(time_s, rates, **style)
            loss.plot(time_s, losses, **style)
            error.semilogy(time_s, np.sqrt((by_user["angle_rmse_deg"] ** 2).mean(axis=0)), **style)
            if index == 0:
                rate.plot(time_s, rates + losses, "k:", label="aimed at the true angle", zorder=3)
        rate.set_title(heading)
        loss.set_yscale("symlog", linthresh=0.01, linscale=0.7)
        loss.set_ylim(-0.002, 10)
        loss.set_yticks([0, 0.01, 0.1, 1, 10], ["0", "0.01", "0.1", "1", "10"])
        rate.ticklabel_format(axis="y", useOffset=False)
        error.set_xlabel("time (s)")
    for panel, label in zip(
        axes[:, 0], ("rate (bit/s/Hz)", "rate loss (bit/s/Hz)", "angle RMSE (°)"), strict=True
    ):
        panel.set_ylabel(label)
    finish(figure)
    return figure
