"""paper-results.md: each value that the paper quotes, beside the results that a folder holds."""

import functools
import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.output import write_text
from rbdsp._model.warnings import RbdspWarning
from rbdsp.study._panels import UNITS
from rbdsp.study._paper_sensing import ALL_ANGLES, AWAY_FROM_ENDFIRE, OVERLAPS
from rbdsp.study._result import groups, load, select
from rbdsp.study._sensing_figures import PAPER_SCHEMES
from rbdsp.study._tracking_figures import PER_SUBCARRIER, PERFECT_CSI, count_of_runs

FILE_NAME = "paper-results.md"
_FIRST_LINE = "<!-- Written by `rbdsp study`, which replaces this file. -->"

_SPANS = (AWAY_FROM_ENDFIRE, ALL_ANGLES)

# Scheme, quantity, SNR in dB and the paper's RMSE, all for three users.
_QUOTED_RMSE = (
    ("MA1O", "angle", -20, 0.001),
    ("MA1O", "velocity", -20, 0.1),
    ("MA1O", "range", -20, 0.001),
    ("MA1O", "range", 20, 0.001),
    ("SA2O", "velocity", -20, 0.2),
    ("SA2O", "range", -20, 0.5),
)
_QUOTED_ANGLE_DEG = {("SA1O", 0.1): 0.02, ("SA2O", 0.1): 0.02, ("SA1O", 0.7): 0.13, ("SA2O", 0.7): 0.08}
_QUOTED_SUBCARRIERS = (1439, 995, 793, 668, 579, 510, 452)
_QUOTED_TRACKING = {  # by Rice factor and scheme
    "highway": {
        (math.inf, "SA2O"): "up to 0.15",
        (math.inf, "MA1O"): "close to 0",
        **{(rice_factor, "SA2O"): "about 0.3" for rice_factor in (9.0, 4.0)},
        **{(rice_factor, "MA1O"): "small" for rice_factor in (9.0, 4.0)},
    },
    "aircraft": {(math.inf, scheme): "saw-tooth" for scheme in ("SA2O", "MA1O")},
    "serpentine": {
        (math.inf, "SA1O"): "about 0.5; angle 0.01 to 0.1",
        (math.inf, "MA1O"): "negligible; angle 1e-5 to 1e-4",
    },
}
_SETTLED_S = 0.05  # five frames, in which a predicting tracker learns the motion


def write(folder: Path) -> None:
    path = folder / FILE_NAME
    if path.exists() and not path.read_bytes().startswith(_FIRST_LINE.encode()):
        warnings.warn(
            f"{path} was not written by a study, so it is left as it is", RbdspWarning, stacklevel=2
        )
        return
    parts = [_FIRST_LINE]
    for name, section in _SECTIONS.items():
        try:
            result = load(folder / f"{name}.json")
        except (FileNotFoundError, ValueError):  # absent, or something else of that name
            continue
        if result.kind == "paper" and "MA1O-paper" in result.table["scheme"]:  # release 0.1 had none
            parts += [f"### `{name}`: {result.trials} trials, seed {result.seed}", *section(result.table)]
    write_text(path, "\n\n".join(parts) + "\n")


def _markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(_text, line)) + " |" for line in lines)


def _text(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell)
    if not math.isfinite(cell):
        return "–" if math.isnan(cell) else "∞"
    return f"{float(f'{cell:.2g}'):g}".replace("e-0", "e-").replace("e+0", "e")


def _wrong_percent(row: np.void) -> float:
    return float(100 * (row["misses"] + row["gross_errors"]) / row["users"])


def _beside_bound(table: NDArray, quantity: str, **values: Any) -> list[object]:
    """For each span of angles: the RMSE with its interval, the median error, the bound and the failures."""
    unit, cells = UNITS[quantity][0], []
    for span in _SPANS:
        (row,) = select(table, angles_deg=span, **values)
        rmse, low, high = (_text(row[f"{quantity}_rmse_{unit}{end}"]) for end in ("", "_low", "_high"))
        cells += [
            f"{rmse} ({low} to {high})",
            row[f"{quantity}_median_{unit}"],
            row[f"{quantity}_bound_{unit}"],
            _wrong_percent(row),
        ]
    return cells


_BESIDE_HEADER = (
    "paper",
    *(name for span in _SPANS for name in (f"RMSE, {span}°", "median", "bound", "wrong (%)")),
)


def _snr(table: NDArray) -> list[str]:
    three = select(table, n_users=3)
    quoted = [
        [
            f"{scheme} {quantity} ({UNITS[quantity][1]}), {snr_db} dB",
            doppler,
            value,
            *_beside_bound(three, quantity, scheme=scheme, snr_db=snr_db, doppler=doppler),
        ]
        for name, quantity, snr_db, value in _QUOTED_RMSE
        for scheme in (f"{name}-paper", name)
        for doppler in ("low", "high")
    ]
    return [
        "Three users. Brackets hold the 95% interval. Wrong means missed, or a gross error.",
        _markdown(["value", "Doppler", *_BESIDE_HEADER], quoted),
        "Every scheme at -20 dB and low Doppler, as RMSE / median / bound.",
        _ranking(select(table, doppler="low")),
    ]


def _ranking(table: NDArray) -> str:
    rows = []
    for (span, n_users, scheme), curve in groups(table, "angles_deg", "n_users", "scheme"):
        if span == ALL_ANGLES and n_users == 1:
            continue
        (row,) = select(curve, snr_db=-20)
        errors = [
            " / ".join(_text(row[f"{name}_{kind}_{unit}"]) for kind in ("rmse", "median", "bound"))
            for name, (unit, _) in UNITS.items()
        ]
        usable = [point["snr_db"] for point in curve if _wrong_percent(point) <= 10]
        training_us, lowest = f"{row['training_us']:.4g}", min(usable, default=math.nan)
        rows.append([f"{span}°", n_users, scheme, training_us, *errors, _wrong_percent(row), lowest])
    header = ["angles", "users", "scheme", "training (µs)"]
    header += [f"{name} ({sign})" for name, (_, sign) in UNITS.items()]
    return _markdown([*header, "wrong (%)", "lowest SNR with 90% right (dB)"], rows)


def _overlap(table: NDArray) -> list[str]:
    quoted = [
        [
            f"{scheme} angle (°), ε = {overlap}",
            _QUOTED_ANGLE_DEG.get((scheme.removesuffix("-paper"), overlap), math.nan),
            *_beside_bound(table, "angle", scheme=scheme, overlap=overlap),
        ]
        for overlap in (OVERLAPS[0], OVERLAPS[-1])
        for scheme in (*PAPER_SCHEMES, "SA1O", "SA2O", "SA2O-slow", "SA2O-R", "MA1O", "ML-1")
    ]
    counts = dict(table[["overlap", "n_subcarriers"]].tolist())
    rows = [["subcarriers, paper", *_QUOTED_SUBCARRIERS], ["subcarriers, here", *counts.values()]]
    for scheme in (*PAPER_SCHEMES, "SA1O", "SA2O", "MA1O"):
        for span in _SPANS:
            rates = select(table, scheme=scheme, angles_deg=span)["right_count_rate"]
            rows.append([f"{scheme} feasibility, {span}°", *(f"{rate:.3f}" for rate in rates)])
    return [
        "One user at 10 dB.",
        _markdown(["value", *_BESIDE_HEADER], quoted),
        _markdown(["ε", *map(str, OVERLAPS)], rows),
    ]


def _largest_loss(rows: NDArray) -> str:
    by_user = rows["loss_bps_hz"].reshape(rows["user"].max(), -1)
    return f"{_text(by_user.mean(axis=0).max())} / {_text(by_user.max())}"


def _mean_loss(case: NDArray, reference: NDArray) -> float:
    case, reference = (rows[rows["time_s"] >= _SETTLED_S] for rows in (case, reference))
    if not len(reference):  # without scattering, the true angle is all there is to know
        return float(select(case, since_update_s=0)["loss_bps_hz"].mean())
    same_times = case[np.isin(case["time_s"], reference["time_s"])]
    return float((reference["rate_bps_hz"] - same_times["rate_bps_hz"]).mean())


def _tracking(table: NDArray, quoted: dict[tuple[float, str], str]) -> list[str]:
    rows = []
    references = [PERFECT_CSI, PER_SUBCARRIER]
    tracked = table[~np.isin(table["scheme"], references)]
    for (rice_factor, scheme), case in groups(tracked, "rice_factor", "scheme"):
        settled = case[case["time_s"] >= _SETTLED_S]
        fresh = settled[settled["since_update_s"] == 0]
        stale = settled[settled["since_update_s"] == settled["since_update_s"].max()]
        rows.append(
            [
                rice_factor,
                scheme,
                quoted.get((rice_factor, scheme.partition("-")[0]), "–"),
                *(
                    _mean_loss(case, select(table, rice_factor=rice_factor, scheme=name))
                    for name in references
                ),
                _largest_loss(fresh),
                _largest_loss(stale) if stale["since_update_s"][0] else math.nan,
                np.nanmedian(fresh["angle_rmse_deg"]),
                np.median(fresh["angle_bound_deg"]),
                f"{fresh['misses'].sum()} of {fresh['runs'].sum()}",
            ]
        )
    header = [
        "Rice factor",
        "scheme",
        "paper",
        "mean loss at updates to perfect CSI with delay lines",
        "and with phases for each subcarrier",
        "largest loss at an update",
    ]
    header += ["largest loss late in a frame", "median angle RMSE (°)", "bound", "untracked"]
    return [
        f"Losses in bit/s/Hz from {_SETTLED_S:g} s on, over {count_of_runs(table)}. "
        "A largest loss is that of the users' mean / of one user.",
        _markdown(header, rows),
    ]


_SECTIONS: dict[str, Callable[[NDArray], list[str]]] = {
    "snr": _snr,
    "overlap": _overlap,
    **{name: functools.partial(_tracking, quoted=quoted) for name, quoted in _QUOTED_TRACKING.items()},
}
