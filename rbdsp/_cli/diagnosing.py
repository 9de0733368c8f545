"""The diagnosis in the commands: a look at the first frames, and then at one now and again."""

import copy
import itertools
import time
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from rbdsp._cli.receiver import Estimating
from rbdsp._model.warnings import HardwareWarning
from rbdsp._samples.framing import Frames

if TYPE_CHECKING:
    from rbdsp.diagnosis import Cause, Diagnosis
    from rbdsp.estimate import Estimator

_TIME_SHARE = 0.01  # of the run that later looks may take
_LEAST_PAUSE_S = 2.0
_KNOWN = ("background", "calibration", "delays_s", "phases_rad")
_REMEDIES: dict["Cause", str] = {  # where the commands have other words than Python
    "long_prefix": "give --cp nr, with --start auto unless --start is where a half subframe begins",
    "phase_compensation": "give --phase-compensation",
    "leakage": "give --reject-static or --background",
    "channel_gains": "run `rbdsp calibrate`, and check the channels' order and skew",
}


class Watch:
    """Only the first look mends, so that results do not depend on the clock."""

    def __init__(self, estimator: "Estimator", known: dict[str, Any], estimating: Estimating) -> None:
        self._estimator, self._may_mend = estimator, bool(estimating.mend)
        self._is_compensation_denied = estimating.phase_compensation is False
        self._known = {name: known[name] for name in _KNOWN if name in known}
        self._named: set[Cause] = set()
        self._mending: Diagnosis | None = None
        self._is_own = False
        self._due_s: float | None = None

    def begin(self, blocks: Iterator[Frames]) -> tuple[Iterator[Frames], NDArray | None]:
        """Looks before the estimator is put to work, so that it can return better pilots too."""
        first = next(blocks, None)
        if first is None:
            return blocks, None
        diagnosis = self._look(first, may_change_pilots=True)
        return self.over(itertools.chain([first], blocks)), diagnosis.pilots if self._mending else None

    def over(self, blocks: Iterator[Frames]) -> Iterator[Frames]:
        for block in blocks:
            if self._due_s is None:
                self._look(block)
            if self._mending:
                block = Frames(block.numbers, self._mending.mend(block.samples))
            yield block
            if self._due_s is not None and time.monotonic() > self._due_s:
                if not self._is_own:  # workers are using the other
                    self._estimator, self._is_own = copy.copy(self._estimator), True
                self._look(block)

    def _look(self, block: Frames, may_change_pilots: bool = False) -> "Diagnosis":
        from rbdsp.diagnosis import diagnose

        began_s, is_first = time.monotonic(), self._due_s is None
        n_consecutive = int((block.numbers - block.numbers[0] == range(block.numbers.size)).sum())
        diagnosis = diagnose(self._estimator, block.samples[:n_consecutive], **self._known)
        may_mend = (
            is_first
            and self._may_mend
            and (may_change_pilots or (diagnosis.pilots == self._estimator.pilots).all())
        )
        if self._is_compensation_denied and any(
            each.cause == "phase_compensation" for each in diagnosis.findings
        ):
            may_mend = False
        if may_mend and any(finding.is_mended for finding in diagnosis.findings):
            self._mending = diagnosis
        for finding in diagnosis.findings:
            if is_first or finding.cause not in self._named:
                remedy = _REMEDIES.get(finding.cause, finding.remedy)
                link = (
                    ". The results are corrected for it; to be rid of it,"
                    if may_mend and finding.is_mended
                    else ";"
                )
                place = "" if is_first else f"at frame {block.numbers[0]}, "
                warnings.warn(f"{place}{finding.symptom}{link} {remedy}", HardwareWarning, stacklevel=1)
            self._named.add(finding.cause)
        ended_s = time.monotonic()
        self._due_s = ended_s + max((ended_s - began_s) / _TIME_SHARE, _LEAST_PAUSE_S)
        return diagnosis
