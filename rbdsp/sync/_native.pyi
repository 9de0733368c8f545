from numpy.typing import NDArray

from rbdsp._model.system import System

class Finder:
    def __init__(
        self,
        system: System,
        pilots: NDArray,
        period_samples: int,
        leakage_delay_s: float,
        background: NDArray | None,
        reference: NDArray | None,
    ) -> None: ...
    @property
    def state(self) -> int: ...
    def seek(self, position: int) -> None: ...
    def run(self, samples: NDArray, is_last: bool, frames: NDArray, places: NDArray) -> tuple[int, int]: ...
    def response(self, frame: NDArray, out: NDArray) -> None: ...
