"""5G NR's symbol timing and phases (3GPP TS 38.211, 5.3.1 and 5.4)."""

import math
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.paths import phasor
from rbdsp._model.system import System
from rbdsp._samples.types import as_complex

_Counts = TypeVar("_Counts", int, NDArray[np.int64])

NORMAL_PREFIX = 144 / 2048
_SYMBOLS_IN_A_HALF_SUBFRAME = {15e3 * 2**numerology: 7 * 2**numerology for numerology in range(7)}
_SAME_PHASE_RAD = 1e-4  # 80 dB down
_FFT_STEP = 128  # the least transform whose normal prefix, and so whose longer one, is whole samples


def is_nr(system: System) -> bool:
    """Whether the system has one of NR's spacings, with the normal prefix."""
    return (
        system.spacing_hz in _SYMBOLS_IN_A_HALF_SUBFRAME
        and system.fft_size % _FFT_STEP == 0
        and abs(system.cp_fraction - NORMAL_PREFIX) * system.fft_size < 0.01
    )


class HalfSubframe(NamedTuple):
    """0.5 ms: `n_symbols` of `symbol_length` samples, and `n_extra` more in the first prefix."""

    n_symbols: int
    symbol_length: int
    n_extra: int

    @classmethod
    def of(cls, system: System) -> "HalfSubframe":
        if not is_nr(system):
            raise ValueError(
                "NR's timing needs a spacing of 15 kHz times a power of two, a cp_fraction of 144/2048 and "
                f"an fft_size that is a multiple of {_FFT_STEP}, got {system.spacing_hz:g} Hz, "
                f"{system.cp_fraction:g} and {system.fft_size}"
            )
        n_symbols = _SYMBOLS_IN_A_HALF_SUBFRAME[system.spacing_hz]
        length = round(system.fft_size * (1 + NORMAL_PREFIX))
        return cls(n_symbols, length, round(system.sample_rate_hz / 2000) - n_symbols * length)

    @property
    def length(self) -> int:
        return self.n_symbols * self.symbol_length + self.n_extra

    def offset(self, symbol: _Counts) -> _Counts:
        """From the end of the first symbol's prefix to the end of this one's."""
        return symbol * self.symbol_length + symbol // self.n_symbols * self.n_extra


def in_first_phase(
    system: System, frames: NDArray, offsets: NDArray[np.int64], first: NDArray[np.int64]
) -> NDArray:
    """Frames whose symbols lie at `offsets` (n_frames, n_symbols), as if compensated like those at `first`.

    One set of pilots then serves them all. They are copied only if some phase differs.
    """
    turns = carrier_phasors(system, first - offsets)
    if np.abs(turns - 1).max(initial=0) < _SAME_PHASE_RAD:
        return frames
    return as_complex(frames) * turns[:, :, np.newaxis, np.newaxis].astype(np.complex64)


def carrier_phasors(system: System, offsets_samples: ArrayLike) -> NDArray[np.complex128]:
    """What the phase compensation multiplies symbols by, if their prefixes end at these samples."""
    turns_per_sample = math.fmod(system.carrier_hz, system.sample_rate_hz) / system.sample_rate_hz
    return phasor(-turns_per_sample * np.asarray(offsets_samples))
