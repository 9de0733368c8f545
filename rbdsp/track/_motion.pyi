class Motion:
    def __init__(
        self,
        cosine: float,
        cosine_variance: float,
        range_m: float,
        range_variance: float,
        velocity_mps: float,
        velocity_variance: float,
        speed_mps: float,
        acceleration_mps2: float,
        max_range_m: float,
    ) -> None: ...
    def advance(self, dt_s: float) -> None: ...
    def expected(self) -> tuple[float, float, float, float, float, float]: ...
    def at(self, dt_s: float) -> tuple[float, float, float, float, float, float, float]: ...
    def correct(
        self,
        cosine: float,
        cosine_variance: float,
        range_m: float,
        range_variance: float,
        velocity_mps: float,
        velocity_variance: float,
        trusted: bool,
    ) -> None: ...
