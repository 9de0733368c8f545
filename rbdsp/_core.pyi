from numpy.typing import NDArray

from rbdsp._model.system import System

MAX_TARGETS: int
ERROR_SPEED_LIMIT: int
ERROR_NOT_FINITE: int
ERROR_BUSY: int

class CoreError(Exception): ...

def simd_supported(simd: int) -> bool: ...
def kernel_table_address(simd: int) -> int: ...

class Plan:
    def __init__(
        self,
        system: System,
        method: int,
        pilots: NDArray,
        preceding: NDArray | None,
        *,
        max_speed_mps: float,
        false_alarm: float,
        max_targets: int,
        simd: int,
        angle_method: int,
        noise_power: float,
        regularization: float,
        delay_error_s: NDArray | None,
        phase_error_rad: NDArray | None,
        channel_gains: NDArray | None,
        background: NDArray | None,
        range_offset_m: float,
        reject_static: bool = False,
        max_work: float = 0,
    ) -> None: ...
    @property
    def max_speed_mps(self) -> float: ...
    @property
    def simd(self) -> int: ...
    @property
    def pilot_version(self) -> int: ...
    def last_work(self) -> float: ...
    def set_transmission(self, pilots: NDArray, preceding: NDArray | None) -> None: ...
    def estimate(self, frame: NDArray, n_targets: int, near: NDArray | None, found: NDArray) -> int: ...
    def estimate_if_plain(self, samples: object, n_targets: object, near: object) -> NDArray | None: ...
    def estimate_many(
        self,
        frames: NDArray,
        first_frame: int,
        n_targets: int,
        found: NDArray,
        elapsed_ns: NDArray | None = None,
    ) -> int: ...
    def probe_transform(
        self, x: NDArray, weight: NDArray, inverse: bool, repeats: int, out: NDArray
    ) -> None: ...
    def probe_count(self, inverse: bool) -> int: ...
