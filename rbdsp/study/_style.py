"""How every figure of a study looks and is saved. Matplotlib loads on first use, without pyplot."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.output import output_file
from rbdsp._files.plot_text import plot_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Each format's metadata, without dates, so that the same table gives the same bytes.
FORMATS: dict[str, dict[str, None]] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}

_PAGE_WIDTH_IN = 7.16  # both columns of an IEEE journal
_SETTINGS: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.titlesize": 9,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "legend.handlelength": 3.6,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "grid.color": "0.9",
    "lines.scale_dashes": False,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.hashsalt": "rbdsp",
    "text.usetex": False,
    "text.parse_math": True,
}
# From light to dark, and mostly Okabe and Ito's palette for colour-blind readers. Black is for references.
_COLOURS = ("#F0B429", "#56B4E9", "#CC79A7", "#999933", "#009E73", "#D55E00", "#0072B2", "#882255", "#332288")
_MARKERS = "osD^v<>PX"
_DASHES = ((), (5, 2), (6, 1.5, 1.5, 1.5), (2, 1.5), (9, 2), (3, 3), (4, 1.5, 1, 1.5, 1, 1.5))
REFERENCE: dict[str, Any] = {"color": "k", "linewidth": 0.7, "dashes": (1, 1.5), "zorder": 3}


def curve_style(index: int, count: int, label: str) -> dict[str, Any]:
    """Each curve has its own dashes and hollow marker, and is thinner and darker than those under it.

    So curves can be told apart in grey, and all stay visible where they coincide.
    """
    depth = index / max(count - 1, 1) if count > 1 else 0.7
    return {
        "label": plot_text(label),
        "color": _COLOURS[round(depth * (len(_COLOURS) - 1))],
        "linewidth": 2.0 - 1.3 * depth,
        "dashes": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 7 - 4 * depth,
        "markeredgewidth": 0.8,
        "fillstyle": "none",
    }


@contextlib.contextmanager
def journal_style() -> Iterator[None]:
    """Drawing and saving both belong inside it."""
    import matplotlib

    with matplotlib.rc_context(_SETTINGS):
        yield


def page(title: str, height_in: float, width_in: float = _PAGE_WIDTH_IN) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width_in, height_in), layout="constrained")
    figure.suptitle(title, wrap=True)
    return figure


def grid(title: str, n_rows: int, n_columns: int, **sharing: Any) -> tuple["Figure", NDArray]:
    figure = page(title, min(2.0 * n_rows + 0.9, 8.5))
    return figure, figure.subplots(n_rows, n_columns, squeeze=False, **sharing)


def finish(figure: "Figure", n_columns: int = 4) -> "Figure":
    """Adds one legend for all panels."""
    for panel in figure.axes:
        if panel.get_yscale() == "log":
            _tidy_log_ticks(panel)
    lines = (line for panel in figure.axes for line in panel.get_lines())
    references_last = sorted(lines, key=lambda line: line.get_color() == "k")
    labelled = ((str(line.get_label()), line) for line in references_last)
    handles = {label: line for label, line in labelled if label and not label.startswith("_")}
    if handles:
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=n_columns)
        figure.set_figheight(figure.get_figheight() + 0.16 * (len(handles) // n_columns))
    return figure


def _tidy_log_ticks(panel: "Axes") -> None:
    """Powers of ten alone; or plain numbers, on an axis too short to show two of those."""
    from matplotlib import ticker

    low, high = panel.get_ylim()
    panel.yaxis.set_minor_locator(ticker.NullLocator())
    if high < 100 * low:
        is_narrow = high < 5 * low
        panel.yaxis.set_major_locator(
            ticker.MaxNLocator(5) if is_narrow else ticker.LogLocator(subs=(1, 2, 5))
        )
        panel.yaxis.set_major_formatter(lambda value, _: _short_number(value))


def _short_number(value: float) -> str:
    digits, _, exponent = f"{value:g}".partition("e")
    return rf"${digits}\times10^{{{int(exponent)}}}$" if exponent else digits


def with_bars(panel: "Axes", x: NDArray, rows: NDArray, column: str, style: dict[str, Any]) -> None:
    """A curve with its 95% intervals. They do not stretch the axes, since a rough one can span decades."""
    from matplotlib.collections import LineCollection

    panel.plot(x, rows[column], **style)
    ends = [np.column_stack([x, rows[f"{column}_{end}"]]) for end in ("low", "high")]
    bars = LineCollection(list(np.stack(ends, axis=1)), colors=style["color"], linewidths=0.6, zorder=1.8)
    panel.add_collection(bars, autolim=False)


def save(figure: "Figure", paths: list[Path]) -> None:
    """In the format that each path's suffix names."""
    for path in paths:
        with output_file(path, binary=True) as file:
            figure.savefig(file, format=path.suffix[1:], metadata=FORMATS[path.suffix[1:]])
        figure.set_layout_engine("none")  # the layout is settled, and is half of the time
