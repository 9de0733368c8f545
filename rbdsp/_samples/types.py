"""How I and Q are stored, and their conversion to complex64."""

import dataclasses
import re

import numpy as np
from numpy.typing import NDArray

# Other programs' names for SigMF's types. Each is also a file suffix.
ALIASES = {
    **dict.fromkeys(("cfile", "cf32", "fc32", "complex64"), "cf32_le"),
    **dict.fromkeys(("cf64", "fc64", "complex128"), "cf64_le"),
    **dict.fromkeys(("cf16", "fc16", "float16"), "cf16_le"),
    **dict.fromkeys(("sc16", "cs16", "ci16", "int16"), "ci16_le"),
    **dict.fromkeys(("sc8", "cs8", "ci8", "int8"), "ci8"),
    **dict.fromkeys(("cu16", "uint16"), "cu16_le"),
    **dict.fromkeys(("cu8", "uint8"), "cu8"),
    "ci32": "ci32_le",
    "cu32": "cu32_le",
}
_SIGMF_TYPE = re.compile(r"([rc])(f16|f32|f64|[iu]32|[iu]16|[iu]8)(_le|_be)?")


@dataclasses.dataclass(frozen=True)
class SampleType:
    name: str
    component: np.dtype
    zero: float | None = None
    """The stored value of silence, if it is not the middle of the range."""
    bits: int | None = None
    """The bits of a signed integer that are in use, if not all."""
    is_packed: bool = False
    """Each 32-bit component is stored without its lowest byte, as in a 24-bit WAV file."""

    @property
    def size(self) -> int:
        """Bytes in one complex sample."""
        return 2 * (self.component.itemsize - self.is_packed)

    @property
    def is_native(self) -> bool:
        """Whether the estimator takes these samples as they are stored."""
        return self.component in (np.int16, np.float32) and not self.bits

    def native(self, data: NDArray[np.uint8]) -> NDArray:
        """A view as int16 (n, 2) or as complex64 (n,). Any other type is converted to the latter."""
        if self.is_native and self.component == np.int16:
            return data.view(np.int16).reshape(-1, 2)
        return self.to_complex(data)

    def to_complex(self, data: NDArray[np.uint8]) -> NDArray[np.complex64]:
        if self.is_packed:
            lowest_byte = (0, 1) if self.component.str[0] == ">" else (1, 0)
            data = np.pad(data.reshape(-1, 3), ((0, 0), lowest_byte)).ravel()
        values = to_float(data.view(self.component), self.zero)
        if self.bits:
            values *= 2.0 ** (8 * self.component.itemsize - self.bits)
        return values.view(np.complex64)


def sigmf_type(name: str, where: str) -> SampleType:
    match = _SIGMF_TYPE.fullmatch(name)
    if match is None:
        raise ValueError(f"{where} must be a type such as cf32_le, ci16_le, ci8 or cu8, got {name!r}")
    if match[1] == "r":
        raise ValueError(f"{where} is {name}: real samples, but a radar echo needs complex (I and Q) samples")
    kind, n_bytes = match[2][0], int(match[2][1:]) // 8
    return SampleType(name, np.dtype(f"{'>' if match[3] == '_be' else '<'}{kind}{n_bytes}"))


def headerless_type(name: object) -> SampleType:
    """A type by any of its names. RTL-SDR, the source of headerless cu8, rests between 127 and 128."""
    plain = str(name).lower().lstrip(".")
    sample_type = sigmf_type(ALIASES.get(plain, plain), "sample_type")
    return dataclasses.replace(sample_type, zero=127.5) if sample_type.name == "cu8" else sample_type


def as_complex(samples: NDArray) -> NDArray[np.complex64]:
    """Samples in either of `SampleType.native`'s forms, as complex64."""
    if samples.dtype.kind == "c":
        return samples
    return to_float(np.ascontiguousarray(samples)).view(np.complex64)[..., 0]


def to_float(values: NDArray, zero: float | None = None) -> NDArray[np.float32]:
    """Integers of up to 32 bits are scaled to ±1, as SigMF's reader does. Huge floats become infinite."""
    if values.dtype.kind in "iu" and values.itemsize <= 4:
        full_scale = 2.0 ** (8 * values.itemsize - 1)
        result: NDArray = values.astype(np.float64 if values.itemsize == 4 else np.float32)
        if values.dtype.kind == "u":
            result -= full_scale if zero is None else zero
        result *= 1 / full_scale
        return result.astype(np.float32, copy=False)
    with np.errstate(over="ignore", invalid="ignore"):
        return values.astype(np.float32, copy=False)
