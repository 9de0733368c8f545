"""The calibrations that a study's receiver can be given."""

import dataclasses
import hashlib
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

import rbdsp
from rbdsp._model.system import SPEED_OF_LIGHT_MPS

if TYPE_CHECKING:
    from rbdsp.hardware import Calibration
    from rbdsp.simulate import Radio

NAMES = ("exact", "survey")

_SURVEY_PLACES = 7
_SURVEY_SYMBOLS = 16
_SURVEY_SNR_DB = 60.0  # of a whole frame
_SURVEY_CELLS = 3.0  # of range resolution from the array, which parts the reflector from the leakage


@dataclasses.dataclass(frozen=True)
class Stored:
    """A file's calibration. The digest stands for it in the record and in the cache of receivers."""

    digest: str
    calibration: "Calibration" = dataclasses.field(compare=False)


# True is the radio's channel gains and range offset, and a pair is a file that holds no more than those.
Choice = bool | Literal["exact", "survey"] | tuple[tuple[complex, ...], float] | Stored


def from_file(path: Path) -> Choice:
    stored = rbdsp.hardware.Calibration.load(path)
    if stored == rbdsp.hardware.Calibration(stored.channel_gains, stored.range_offset_m, stored.leakage):
        return tuple(stored.channel_gains.tolist()), stored.range_offset_m
    return Stored(f"sha256:{hashlib.sha256(path.read_bytes()).hexdigest()}", stored)


def needs_radio(choice: Choice) -> bool:
    return choice is True or choice in NAMES


def calibration(choice: Choice, radio: "Radio | None", faults: dict[str, Any]) -> "Calibration":
    if isinstance(choice, Stored):
        return choice.calibration
    if isinstance(choice, tuple):
        return rbdsp.hardware.Calibration(*choice)
    assert radio is not None
    if choice is True:
        offset_m = faults.get("timing_offset_s", 0.0) * SPEED_OF_LIGHT_MPS / 2
        return rbdsp.hardware.Calibration(radio.channel_gains, offset_m)
    return radio.calibration if choice == "exact" else _surveyed(radio)


def _surveyed(radio: "Radio") -> "Calibration":
    """One reflector, as strong as the weakest user, at places spread over the coverage."""
    system, rng = radio.system, np.random.default_rng(0)
    pilots = np.tile(rbdsp.pilots.qpsk(system), (_SURVEY_SYMBOLS, 1))
    angles_rad = np.linspace(*system.coverage_rad, 2 * _SURVEY_PLACES + 1)[1::2]
    places = rbdsp.targets(angles_rad, _SURVEY_CELLS * system.range_resolution_m)
    energy = float(np.linalg.norm(rbdsp.simulate.echo(system, places, pilots))) ** 2 / len(places)
    noise_power = energy * 10 ** (-_SURVEY_SNR_DB / 10)
    frames = [radio.echo(place, pilots, noise_power, rng) for place in places.reshape(-1, 1)]
    background = radio.echo(places[:0], pilots, noise_power, rng)
    return rbdsp.hardware.Calibration.from_survey(system, frames, places, pilots, background)
