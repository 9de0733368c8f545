"""Measured rows, their verdicts, and the table."""

import dataclasses
import platform
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from rbdsp._bench.timing import Comparison, quiet
from rbdsp.estimate import simd_variants

COLUMNS = ("what", "quiet", "p99", "worst", "baseline", "ratio", "limit", "tail", "deadline")
BRIEF_COLUMNS = ("what", "quiet", "against", "limit", "p99", "deadline")


@dataclasses.dataclass(frozen=True)
class Limits:
    at_most: float | None = None  # the subject's time over the baseline's
    speedup: float | None = None  # the least that the baseline's time over the subject's may be
    tail: float | None = None  # the most that the items' 99th percentile over their median may be
    deadline_s: float | None = None  # for the 99th percentile of all calls
    percentile: float | None = None  # of the items, to stand for the subject's time; None is their mean
    is_out_of_reach: bool = False  # on two cores: a miss prints as any other, but does not fail the run

    @property
    def target_ratio(self) -> float:
        return 1 / self.speedup if self.speedup else self.at_most or np.inf

    @property
    def bound(self) -> str:
        return f"≥ {self.speedup:.3g}" if self.speedup else f"≤ {self.target_ratio:.3g}"


@dataclasses.dataclass(frozen=True)
class Row:
    name: str
    baseline_name: str
    limits: Limits
    quiet_s: float
    p99_s: float
    worst_s: float
    baseline_s: float
    tail: float

    @classmethod
    def of(cls, name: str, baseline_name: str, limits: Limits, timed: Comparison) -> "Row":
        items_s = quiet(timed.subject_s)
        quiet_s = items_s.mean() if limits.percentile is None else np.percentile(items_s, limits.percentile)
        p99_s, worst_s = np.percentile(timed.subject_s, [99, 100]).tolist()
        tail = float(np.percentile(items_s, 99) / np.median(items_s))
        baseline_s = float(quiet(timed.baseline_s).mean())
        return cls(name, baseline_name, limits, float(quiet_s), p99_s, worst_s, baseline_s, tail)

    @property
    def ratio(self) -> float:
        return self.quiet_s / self.baseline_s

    @property
    def meets_ratio(self) -> bool:
        return self.ratio <= self.limits.target_ratio

    @property
    def meets_tail(self) -> bool:
        return self.tail <= (self.limits.tail or np.inf)

    @property
    def meets_deadline(self) -> bool:
        return self.p99_s <= (self.limits.deadline_s or np.inf)

    def misses(self, with_deadline: bool) -> list[str]:
        cells = self.cells()
        verdicts = {
            f"the ratio to {self.baseline_name} is {cells['ratio']}: {cells['limit']}": self.meets_ratio,
            f"p99 over the median is {cells['tail']}": self.meets_tail,
            f"p99 is {cells['p99']}: {cells['deadline']}": self.meets_deadline or not with_deadline,
        }
        return [f"{self.name}: {text}" for text, is_met in verdicts.items() if not is_met]

    def _limit(self) -> str:
        if self.limits.target_ratio == np.inf:
            return ""
        return f"{self.limits.bound} {'met' if self.meets_ratio else 'MISSED'}"

    def cells(self) -> dict[str, str]:
        limits, ratio, tail, deadline = self.limits, _figure(self.ratio), "", ""
        is_unit = len(self.baseline_name) == 1  # F or T
        against = f"{ratio} {'' if is_unit else '× '}{self.baseline_name}"
        if limits.speedup is not None:
            ratio = f"{_figure(1 / self.ratio)} × faster"
            against = f"{ratio} than {self.baseline_name}"
        if limits.tail:
            tail = f"{self.tail:.2f}" + ("" if self.meets_tail else f" > {limits.tail:g} MISSED")
        if limits.deadline_s:
            deadline = f"{duration(limits.deadline_s)} {'met' if self.meets_deadline else 'missed'}"
        times = map(duration, (self.quiet_s, self.p99_s, self.worst_s))
        baseline = f"{self.baseline_name} {duration(self.baseline_s)}"
        cells = (self.name, *times, baseline, ratio, self._limit(), tail, deadline)
        return dict(zip(COLUMNS, cells, strict=True), against=against)


def _figure(value: float) -> str:
    return f"{value:.0f}" if value >= 99.95 else f"{value:.1f}" if value >= 9.995 else f"{value:.2f}"


def duration(seconds: float) -> str:
    unit, scale = ("µs", 1e6) if seconds < 1e-3 else ("ms", 1e3) if seconds < 1 else ("s", 1)
    return f"{_figure(seconds * scale)} {unit}"


def table(entries: Iterable[Row | str], columns: tuple[str, ...] = COLUMNS) -> list[str]:
    """A string is a heading within the table."""
    cells = ({"what": f"**{entry}**"} if isinstance(entry, str) else entry.cells() for entry in entries)
    return markdown([list(columns), *([each.get(column, "") for column in columns] for each in cells)])


def markdown(rows: list[list[str]]) -> list[str]:
    """Lines that also read well in a terminal. The first row is the header."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows]


def verdicts(rows: Iterable[Row]) -> list[str]:
    """Markdown that counts the targets and deadlines met, and names each one missed."""
    rows = list(rows)
    judged = [row for row in rows if row.limits.target_ratio < np.inf]
    missed = [row for row in judged if row.misses(with_deadline=False)]
    lines = [f"{len(judged) - len(missed)} of {len(judged)} targets are met.", ""]
    for row in missed:
        lines += [f"- {text}" for text in row.misses(with_deadline=False)]
    lines += [""] * bool(missed)
    due = [row for row in rows if row.limits.deadline_s]
    late = [row.name for row in due if not row.meets_deadline]
    names = ": " + "; ".join(late) if late else ""
    return [*lines, f"{len(late)} of {len(due)} deadlines are missed at p99{names}."]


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
