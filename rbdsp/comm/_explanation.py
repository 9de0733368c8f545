"""Which paths explain a report: those that were known, less any that are blocked, and new ones."""

import math

from numpy.typing import NDArray

from rbdsp.comm._evidence import Finding, Report
from rbdsp.comm._hypotheses import Hypotheses, scaled
from rbdsp.comm._path import Path

USEFUL_DB = 6.0  # above the floor; less cannot be told from it
SPARE_DB = 20.0  # a path further below the best one is lost among that one's side lobes

_STEADY_DB = 3.0
_STAYS_OPEN = 0.95  # from one report to the next
_LEAST_ODDS = 0.03  # a doubtful path is kept, since the next report settles it at the cost of two probes

Explanation = list[tuple[Path | None, Finding]]


def explain(report: Report, paths: list[Path], leads: Hypotheses, unseen: NDArray) -> Explanation:
    """The likeliest. Each path is weighed on top of the stronger ones, and None stands for a new one.

    A new path is also tried ahead of each doubtful one. Otherwise a path that is blocked would live on in the
    new one's side lobes.
    """

    def weighed(path: Path | None, others: Explanation) -> Explanation:
        findings = [finding for _, finding in others if finding.odds > 1]
        if path is None:
            least_db = [finding.level_db - SPARE_DB for finding in findings]
            finding = report.weigh(leads, findings, max([report.floor_db + USEFUL_DB, *least_db]), unseen)
        else:
            chance = _STAYS_OPEN * path.chance
            finding = report.weigh(scaled(path.hypotheses, chance / (1 - chance)), findings, report.floor_db)
        return [(path, finding)] if finding.odds > _LEAST_ODDS else []

    def extended(found: Explanation, order: list[Path | None]) -> Explanation:
        for path in order:
            found = found + weighed(path, found)
        return found

    stronger: Explanation = []
    choices = []
    for rank, path in enumerate(paths):
        with_it = extended(stronger, [path])
        if len(with_it) > len(stronger) and not _is_plain(with_it[-1][1], path):
            choices.append(extended(stronger, [None, *paths[rank:]]))
        stronger = with_it
    choices.append(extended(stronger, [None]))
    best = max(reversed(choices), key=lambda found: sum(math.log(max(each.odds, 1)) for _, each in found))
    if any(path is None and finding.odds > 1 for path, finding in best):
        best = extended(best, [None])
    # A path that came before another may have stretched itself to explain that one's probes.
    for rank in reversed(range(len(best) - 1)):
        known, finding = best[rank]
        if known is None or not _is_plain(finding, known):
            best[rank : rank + 1] = weighed(known, best[:rank] + best[rank + 1 :])
    return best


def _is_plain(finding: Finding, path: Path) -> bool:
    """Whether a probe met the path's main lobe, at about the level that it had."""
    return finding.is_in_main_lobe and abs(finding.level_db - path.level_db) < _STEADY_DB
