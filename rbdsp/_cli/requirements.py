"""From a bandwidth, a range and a speed to a system, and what that system cannot meet."""

import dataclasses
import math
from typing import Any

from rbdsp._model.checks import positive_number, whole_number
from rbdsp._model.system import MAX_FFT_SIZE, SPEED_OF_LIGHT_MPS, System
from rbdsp.hardware import radio_fft_size

_SPACINGS_HZ = [15e3 * 2.0**numerology for numerology in range(-4, 14)]  # 5G NR's, continued both ways
_PAPER = System()
_USUAL_OVERLAP = 0.5
_USUAL_OCCUPANCY = 792 / 1024  # of the FFT's bins, as in 5G NR's millimetre-wave carriers
_USUAL_PREFIX = 1 / 4  # the longest that radio standards use; a longer one wastes much of the time on air
_USUAL_REACH = 1 / 8  # of the unambiguous range, which the prefix covers when no range is asked for
_BANDWIDTH_TOLERANCE = 0.9  # a standard's guard bands take up to a tenth of its channel


@dataclasses.dataclass(frozen=True)
class Requirements:
    bandwidth_hz: float | None
    range_m: float | None
    speed_mps: float | None
    overlap: float | None

    def __post_init__(self) -> None:
        for name in "bandwidth_hz", "range_m", "speed_mps":
            if getattr(self, name) is not None:
                positive_number(name, getattr(self, name))

    def __bool__(self) -> bool:
        return (self.bandwidth_hz, self.range_m, self.speed_mps) != (None, None, None)

    def best_system(self, fields: dict[str, Any]) -> System:
        """The system that falls short least, among those with System's arguments in `fields`."""
        fields = {"model": "physical", "grid": "integer", **fields}
        spacings_hz = _SPACINGS_HZ
        if "spacing_hz" in fields:
            spacings_hz = [positive_number("spacing_hz", fields["spacing_hz"])]
        elif self.bandwidth_hz and fields.get("n_subcarriers", 0) > 0:
            spacings_hz = [self.bandwidth_hz / fields["n_subcarriers"]]
        systems, errors = [], {}
        for spacing_hz in spacings_hz:
            try:
                systems.append(self._completed({**fields, "spacing_hz": spacing_hz}))
            except ValueError as error:
                errors[spacing_hz] = error
        if not systems:
            raise errors[min(errors, key=lambda spacing_hz: _octaves(spacing_hz, _PAPER.spacing_hz))]
        return min(systems, key=lambda system: self._cost(system, "fft_size" in fields))

    def shortfalls(self, system: System) -> list[str]:
        """One sentence for each requirement that the system misses, the gravest first."""
        return [text for text in self._verdicts(system) if text]

    def _verdicts(self, system: System) -> list[str | None]:
        range_m, speed_mps = self.range_m or 0, self.speed_mps or 0
        # The beams of any other transmitter are judged by their gain.
        needed = 0 if system.tx else count_to_cover(self.overlap, dataclasses.asdict(system))
        occupied_hz = system.n_subcarriers * system.spacing_hz
        asked_hz = self.bandwidth_hz or occupied_hz
        verdicts = {
            f"a range of {range_m:g} m: ranges wrap at {system.max_range_m:.4g} m. That needs a spacing "
            f"of at most {system.spacing_hz * system.max_range_m / max(range_m, 1e-9) / 1e3:.4g} kHz": (
                range_m > system.max_range_m
            ),
            f"the coverage: {system.n_tx} antennas need {needed} subcarriers to put two beams on every "
            f"angle, and there are {system.n_subcarriers}. Use fewer antennas, a narrower --coverage or more "
            f"subcarriers": system.n_subcarriers < needed,
            f"a bandwidth of {asked_hz / 1e6:g} MHz: the subcarriers occupy {occupied_hz / 1e6:.6g} MHz": (
                not _BANDWIDTH_TOLERANCE <= occupied_hz / asked_hz <= 1 + 1e-9
            ),
            f"a speed of {speed_mps:g} m/s without ambiguity: the Doppler shift aliases beyond "
            f"{_unaliased_speed_mps(system):.4g} m/s. --method ml can resolve that for a strong echo, given "
            f"--max-speed and pilots other than ones": speed_mps > _unaliased_speed_mps(system),
            f"a range of {range_m:g} m within the CP, which covers {system.cp_range_m:.4g} m. Farther users "
            f"need the physical model and --method ml, with the frame sent in a loop or --preceding": (
                range_m > system.cp_range_m
            ),
        }
        return [text if is_missed else None for text, is_missed in verdicts.items()]

    def _completed(self, fields: dict[str, Any]) -> System:
        if "n_subcarriers" not in fields and self.bandwidth_hz:
            fields["n_subcarriers"] = count_within(self.bandwidth_hz, fields["spacing_hz"])
        elif "n_subcarriers" not in fields and "fft_size" in fields and self.overlap is None:
            fields["n_subcarriers"] = count_to_fill(fields["fft_size"])
        elif "n_subcarriers" not in fields:
            fields["n_subcarriers"] = count_to_cover(self.overlap, fields)
        if "fft_size" not in fields:
            fields["fft_size"] = radio_fft_size(fields["n_subcarriers"])
        if "cp_fraction" not in fields:
            draft = System(**fields, cp_fraction=0)
            range_m = min(self.range_m or _USUAL_REACH * draft.max_range_m, draft.max_range_m)
            longest_s = draft.delay_spread_s + 2 * range_m / SPEED_OF_LIGHT_MPS
            fields["cp_fraction"] = (math.floor(longest_s * draft.sample_rate_hz) + 1) / draft.fft_size
        return System(**fields)

    def _cost(self, system: System, has_fixed_fft: bool) -> tuple[float, ...]:
        missed = [verdict is not None for verdict in self._verdicts(system)]
        if self.bandwidth_hz and has_fixed_fft:
            return *missed, -system.n_subcarriers
        if self.bandwidth_hz and self.range_m:
            # A short prefix first, and then the smallest FFT, which is the cheapest to run.
            return *missed, max(system.cp_fraction, _USUAL_PREFIX), system.n_subcarriers
        return *missed, _octaves(system.spacing_hz, _PAPER.spacing_hz)


def count_within(bandwidth_hz: float, spacing_hz: float) -> int:
    """The most subcarriers that fit in the band."""
    count = bandwidth_hz / positive_number("spacing_hz", spacing_hz) * (1 + 1e-12)
    if not 2 <= count <= MAX_FFT_SIZE:
        raise ValueError(
            f"bandwidth_hz must hold from 2 to {MAX_FFT_SIZE} subcarriers of {spacing_hz:g} Hz, got "
            f"{bandwidth_hz:g}; is it in hertz?"
        )
    return int(count)


def count_to_fill(fft_size: int) -> int:
    """An even count that leaves the FFT a guard band."""
    return max(2, 2 * int(_USUAL_OCCUPANCY * whole_number("fft_size", fft_size, 2, MAX_FFT_SIZE) / 2))


def count_to_cover(overlap: float | None, fields: dict[str, Any]) -> int:
    """The fewest subcarriers that put two beams on every angle, for System's arguments in `fields`."""
    beam = {
        name: fields[name] for name in ("n_tx", "carrier_hz", "spacing_hz", "coverage_rad") if name in fields
    }
    return System.design(_USUAL_OVERLAP if overlap is None else overlap, **beam).n_subcarriers


def _unaliased_speed_mps(system: System) -> float:
    """Half the symbol rate of Doppler, which is a little below half a subcarrier."""
    return system.wavelength_m / (4 * system.symbol_s)


def _octaves(one_hz: float, other_hz: float) -> float:
    return abs(math.log2(one_hz / other_hz))
