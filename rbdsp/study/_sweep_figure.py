"""The figure of a user's own sweep."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.plot_text import plot_text
from rbdsp.study import _panels
from rbdsp.study._result import groups
from rbdsp.study._style import curve_style, finish, grid, with_bars

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_LINES = 24
_LOG_RATIO = 50  # values that span more than this get a logarithmic axis
_UNITS = {"db": "dB", "hz": "Hz", "s": "s", "m": "m", "mps": "m/s", "rad": "rad", "deg": "°"}
_PREFIXES = {
    "s": {"ps": 1e-12, "ns": 1e-9, "µs": 1e-6, "ms": 1e-3},
    "Hz": {"kHz": 1e3, "MHz": 1e6, "GHz": 1e9},
}
# A key's words, where its name without the unit would not do.
_WORDS = {
    "snr_db": "SNR",
    "comm_snr_db": "Communication SNR",
    "carrier_hz": "Carrier frequency",
    "spacing_hz": "Subcarrier spacing",
    "n_tx": "Transmit antennas",
    "n_rx": "Receive antennas",
    "n_scatterers": "Scatterers on each user",
    "n_scattered": "Scattered paths",
    "cp_fraction": "Cyclic prefix (share of a symbol)",
    "fft_size": "Samples in a symbol",
    "overlap": "Overlap factor",
    "min_separation_deg": "Least separation",
    "size_m": "User size",
    "false_alarm": "False alarm probability",
    "max_speed_mps": "Speed limit",
    "max_targets": "Target limit",
    "max_work": "Work limit (usual frames)",
    "max_excess_delay_s": "Longest excess delay",
    "adc_bits": "ADC resolution (bits)",
    "adc_full_scale": "ADC full scale",
    "phase_bits": "Phase shifter resolution (bits)",
    "preceding": "Before the frame",
    "perfect": "Reference",
    "simd": "Kernels",
    "dc_offset": "DC offset",
    "known_count": "Count known",
    "reject_static": "Static echoes rejected",
    "knows_transmitter": "Transmitter measured",
    "linewidth_hz": "Oscillator linewidth",
}
_SHARES = {
    "right_count_rate": "Share with the right count",
    "false_alarm_rate": "Share with a false target",
}
_RATES = {"rate_bps_hz": "Rate (bit/s/Hz)", "loss_bps_hz": "Rate loss (bit/s/Hz)"}


def sweep(table: NDArray, title: str, keys: Sequence[str], has_radio: bool = False) -> "Figure":
    """The first key runs along the x axis; each combination of the others is a line."""
    table, units = _in_handy_units(table, keys)
    lines = list(groups(table, *keys[1:]))
    title = f"{plot_text(title)}\n{table['trials'][0]} trials; bars are 95% intervals"
    if len(lines) > _MAX_LINES:
        title += f"; the first {_MAX_LINES} of {len(lines)} lines"
    columns = _SHARES | (_RATES if "rate_bps_hz" in (table.dtype.names or ()) else {})
    figure, axes = grid(title, 2 if columns == _SHARES else 3, 3)
    panels, first = list(axes.flat), table[keys[0]]
    categories = _categories(first)
    labels = [", ".join(map(_phrase, keys[1:], units[1:], values)) for values, _ in lines[:_MAX_LINES]]
    for index, (label, (_, rows)) in enumerate(zip(labels, lines, strict=False)):
        x = np.array([categories.index(value) for value in rows[keys[0]]]) if categories else rows[keys[0]]
        x, rows = np.sort(x), rows[np.argsort(x)]
        style = curve_style(index, len(labels), label)
        for panel, name in zip(panels, _panels.UNITS, strict=False):
            _panels.rmse(panel, x, rows, name, style)
            _panels.bound(panel, x, rows, name, "Cramér-Rao bound" + ", ideal hardware" * has_radio)
        _panels.failures(panels[3], x, rows, style)
        for panel, column in zip(panels[4:], columns, strict=False):
            with_bars(panel, x, rows, column, style)
            panel.set(
                ylabel=columns[column],
                ylim=(-0.05, 1.05) if column in _SHARES else None,
                autoscaley_on=column in _RATES,
            )
    for panel in panels[4 + len(columns) :]:
        panel.remove()
    for panel in figure.axes:
        _label_x(panel, keys[0], units[0], first, categories)
    return finish(figure, n_columns=max(1, min(4, 110 // (max(map(len, labels)) + 10))))


def _in_handy_units(table: NDArray, keys: Sequence[str]) -> tuple[NDArray, list[str]]:
    """The table with times and frequencies scaled, such as to nanoseconds, and each key's unit."""
    columns, units = {name: table[name] for name in table.dtype.names or ()}, []
    for key in keys:
        unit = _words_and_unit(key)[1]
        if unit in _PREFIXES and table[key].dtype.kind != "U":
            scales, largest = _PREFIXES[unit] | {unit: 1.0}, np.abs(table[key]).max()
            unit = next((name for name, scale in scales.items() if 1 <= largest / scale < 1000), unit)
            columns[key] = table[key] / scales[unit]
        units.append(unit)
    scaled = table.astype([(name, column.dtype) for name, column in columns.items()])
    for key in keys:
        scaled[key] = columns[key]
    return scaled, units


def _categories(values: NDArray) -> list[Any]:
    """The values that get evenly spaced ticks; none if a linear or logarithmic axis suits them."""
    distinct = list(dict.fromkeys(values.tolist()))
    if values.dtype.kind == "U":
        return distinct
    is_log_with_zero = (
        values.min() == 0 < values.max() >= _LOG_RATIO * values[values > 0].min(initial=values.max())
    )
    return sorted(distinct) if np.isinf(values).any() or is_log_with_zero else []


def _label_x(panel: "Axes", key: str, unit: str, values: NDArray, categories: list[Any]) -> None:
    words = _words_and_unit(key)[0]
    panel.set_xlabel(plot_text(f"{words} ({unit})" if unit else words))
    if categories:
        ticks = [_shown(value) for value in categories]
        slanted: Any = {"rotation": 30, "ha": "right"} if len("  ".join(ticks)) > 28 else {}
        panel.set_xticks(range(len(ticks)), [plot_text(tick[-30:]) for tick in ticks], **slanted)
        panel.set_xlim(-0.4, len(ticks) - 0.6)
    elif values.min() > 0 and values.max() >= _LOG_RATIO * values.min():
        panel.set_xscale("log")
    elif values.dtype.kind == "i":
        panel.locator_params(axis="x", integer=True)


def _words_and_unit(key: str) -> tuple[str, str]:
    name = key.rpartition(".")[2]
    stem, _, suffix = name.rpartition("_")
    unit = _UNITS.get(suffix, "") if stem else ""
    words = (stem if unit else name).removeprefix("n_").replace("_", " ").capitalize()
    return _WORDS.get(key, words), unit


def _phrase(key: str, unit: str, value: Any) -> str:
    words, unit = _words_and_unit(key)[0], "" if value == "none" else unit
    return str(value) if key == "method" else f"{words}: {_shown(value)} {unit}".strip()


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.8g}".replace("inf", "∞")
    return {"True": "yes", "False": "no"}.get(value, str(value))
