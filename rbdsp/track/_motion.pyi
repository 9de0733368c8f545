from typing import TypedDict

class _Fix(TypedDict):
    cosine: float
    cosine_variance: float
    range_m: float
    range_variance: float
    velocity_mps: float
    velocity_variance: float

class Motion:
    def __init__(
        self, first: _Fix, speed_mps: float, acceleration_mps2: float, max_range_m: float
    ) -> None: ...
    def advance(self, dt_s: float) -> None: ...
    def expected(self, dt_s: float = 0) -> _Fix: ...
    def correct_range(self, measured: _Fix, trusted: bool) -> None: ...
    def correct_angle(self, measured: _Fix, trusted: bool) -> None: ...
