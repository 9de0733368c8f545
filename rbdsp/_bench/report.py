"""Measured rows, their verdicts, and the table."""

import dataclasses
import platform
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from rbdsp._bench.timing import Comparison
from rbdsp.estimate import simd_variants

SLOT_S = 125e-6
_COLUMNS = ("what", "median", "p99", "worst", "baseline", "ratio", "limit", "tail", "deadline")


@dataclasses.dataclass(frozen=True)
class Limits:
    at_most: float | None = None  # the subject's time over the baseline's
    speedup: float | None = None  # the least that the baseline's time over the subject's may be
    tail: float | None = None  # the most that the items' 99th percentile over their median may be
    deadline_s: float | None = None  # for the 99th percentile of all calls


@dataclasses.dataclass(frozen=True)
class Row:
    name: str
    baseline_name: str
    limits: Limits
    median_s: float
    p99_s: float
    worst_s: float
    baseline_s: float
    ratio: float
    tail: float

    @classmethod
    def of(cls, name: str, baseline_name: str, limits: Limits, timed: Comparison) -> "Row":
        median_s, p99_s, worst_s = np.percentile(timed.subject_s, [50, 99, 100]).tolist()
        ratios = timed.item_ratios()
        tail = float(np.percentile(ratios, 99) / np.median(ratios))
        baseline_s = float(np.median(timed.baseline_s))
        return cls(
            name, baseline_name, limits, median_s, p99_s, worst_s, baseline_s, float(ratios.mean()), tail
        )

    @property
    def meets_ratio(self) -> bool:
        return self.ratio <= (self.limits.at_most or np.inf) and 1 / self.ratio >= (self.limits.speedup or 0)

    @property
    def meets_tail(self) -> bool:
        return self.tail <= (self.limits.tail or np.inf)

    @property
    def meets_deadline(self) -> bool:
        return self.p99_s <= (self.limits.deadline_s or np.inf)

    def misses(self, with_deadline: bool) -> list[str]:
        cells = dict(zip(_COLUMNS, self.cells(), strict=True))
        verdicts = {
            f"the ratio to {self.baseline_name} is {cells['ratio']}: {cells['limit']}": self.meets_ratio,
            f"p99 over the median is {cells['tail']}": self.meets_tail,
            f"p99 is {cells['p99']}: {cells['deadline']}": self.meets_deadline or not with_deadline,
        }
        return [f"{self.name}: {text}" for text, is_met in verdicts.items() if not is_met]

    def cells(self) -> list[str]:
        limits = self.limits
        ratio, limit, tail, deadline = _figure(self.ratio), "", "", ""
        if limits.speedup is not None:
            ratio = f"{_figure(1 / self.ratio)} × faster"
        if limits.speedup or limits.at_most:
            bound = f"≥ {limits.speedup:g}" if limits.speedup else f"≤ {limits.at_most:g}"
            limit = f"{bound} {_verdict(self.meets_ratio)}"
        if limits.tail:
            tail = f"{self.tail:.2f}" + ("" if self.meets_tail else f" > {limits.tail:g} MISSED")
        if limits.deadline_s:
            deadline = f"{duration(limits.deadline_s)} {'met' if self.meets_deadline else 'missed'}"
        times = map(duration, (self.median_s, self.p99_s, self.worst_s))
        baseline = f"{self.baseline_name} {duration(self.baseline_s)}"
        return [self.name, *times, baseline, ratio, limit, tail, deadline]


def _verdict(is_met: bool) -> str:
    return "met" if is_met else "MISSED"


def _figure(value: float) -> str:
    return f"{value:.0f}" if value >= 99.95 else f"{value:.1f}" if value >= 9.995 else f"{value:.2f}"


def duration(seconds: float) -> str:
    unit, scale = ("µs", 1e6) if seconds < 1e-3 else ("ms", 1e3) if seconds < 1 else ("s", 1)
    return f"{_figure(seconds * scale)} {unit}"


def table(entries: Iterable[Row | str]) -> list[str]:
    """Lines of Markdown that also read well in a terminal. A string is a heading within the table."""
    blank = [""] * (len(_COLUMNS) - 1)
    rows = [list(_COLUMNS), *([f"**{e}**", *blank] if isinstance(e, str) else e.cells() for e in entries)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows]


def machine() -> str:
    """One line on what the figures were measured with."""
    processor = platform.processor() or platform.machine()
    info = Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else ():
        if line.startswith("model name"):
            processor = line.partition(":")[2].strip()
            break
    versions = f"Python {platform.python_version()}, NumPy {np.__version__}"
    return f"{processor}, {simd_variants()[0]} kernels, {platform.system()}, {versions}"
