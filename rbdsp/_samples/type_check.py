"""Tells from the bytes themselves when samples are being read as the wrong type."""

import numpy as np
from numpy.typing import NDArray

from rbdsp._samples.types import SampleType, sigmf_type, to_float

_CANDIDATES = ("cf32_le", "ci16_le", "ci8", "cu8", "cf64_le", "cu16_le", "cf32_be", "ci16_be")
_MIN_BYTES = 512


def check_type(data: bytes, sample_type: SampleType, name: str) -> None:
    """Raise if `data` is very unlikely to hold a radio's samples of this type."""
    if objection := _objection(data, sample_type.component):
        raise ValueError(
            f"{name} does not look like {sample_type.name} samples: {objection}{suggestion(data)}. "
            "Give the right sample type, or insist on this one (--trust-type, trust_type=True)"
        )


def suggestion(data: bytes) -> str:
    """A clause that names the likeliest type, or nothing."""
    if len(raw := _without_silence(data)) >= _MIN_BYTES:
        if _are_half_floats(raw.view("<f2")):
            return "; it looks like cf16_le (16-bit floats)"
        for name in _CANDIDATES:
            if not _objection(data, sigmf_type(name, "").component):
                return f"; it looks like {name}"
    return ""


def _without_silence(data: bytes) -> NDArray[np.uint8]:
    """Blocks of zeros and of NaN, which measured data holds, say nothing about the type."""
    words = np.frombuffer(data, "<u8", len(data) // 8)
    halves = words.view("<u4").reshape(-1, 2)
    marks = (0, 0x7FC00000, 0xFFC00000, 0x7F800000, 0xFF800000, 0x7FF80000, 0xFFF80000, 0xFFFFFFFF)
    silent = np.isin(halves, marks) | np.isin(halves.byteswap(), marks)
    return words[~silent.all(axis=1)].view(np.uint8)


def _objection(data: bytes, component: np.dtype) -> str | None:
    raw = _without_silence(data)
    if raw.size < _MIN_BYTES:
        return None
    values = raw.view(component)
    if component.kind == "f" and component.itemsize == 2:
        # One in 32 chance patterns is not finite, and so are small negative integers.
        return None if np.isfinite(values).mean() > 0.99 else "many of the values are NaN or infinite"
    if _are_half_floats(raw.view("<f2")):
        return "the bytes have the pattern of half floats"
    if component.kind == "f":
        return _float_objection(raw, values)
    if _are_floats(raw.view("<f4")[1::2]) and _is_uniform(raw[5::8]):
        return "the bytes have the pattern of floating-point numbers"
    if component.itemsize == 2:  # values at a converter's rails say nothing about the type
        unclipped = values[(values > values.min()) & (values < values.max())]
        values = unclipped if unclipped.nbytes >= _MIN_BYTES else values
        raw = values.view(np.uint8)
    scaled = to_float(values)
    if np.mean(np.abs(scaled) > 0.5) > 0.75:
        return "most values are near full scale, from heavy clipping or from confusing signed and unsigned"
    if component.itemsize == 1:
        return _int8_objection(raw)
    return _int16_objection(raw, component) if component.itemsize == 2 else None


def _float_objection(raw: NDArray[np.uint8], values: NDArray) -> str | None:
    with np.errstate(invalid="ignore"):
        magnitudes = np.abs(values[values != 0])
        absurd = ~((magnitudes > 1e-24) & (magnitudes < 1e24))
    if absurd.any() and absurd.mean() > 0.15:
        return f"{absurd.mean():.0%} of the values are NaN, tiny or huge"
    low_words = raw.view("<u4")[0::2]
    if values.dtype == "<f8" and _are_floats(low_words.view("<f4")):
        return "each value looks like two 32-bit numbers"
    # A float32 widened to a float64 leaves 29 zero bits.
    if values.dtype == "<f4" and not (low_words << 3).any() and len(np.unique(low_words)) == 8:
        return "each pair looks like one 64-bit number"
    return None


def _are_floats(values: NDArray) -> bool:
    """Whether these float32 values have sane and similar sizes, as a signal's do and chance bits do not."""
    exponents = (np.ascontiguousarray(values).view("<u4") >> 23 & 0xFF).astype(int)
    middle = np.median(exponents)
    return bool(50 < middle < 200 and np.mean(np.abs(exponents - middle) <= 12) > 0.85)


def _are_half_floats(values: NDArray[np.float16]) -> bool:
    """Whether I and Q, of either sign, have sizes alike and within a few octaves.

    The bits that hold a float's size would run the other way in a negative integer.
    """
    bits = values.view("<u2")
    groups = [part[part >> 15 == sign] & 0x7FFF for part in (bits[0::2], bits[1::2]) for sign in (0, 1)]
    groups = [group[group > 0] for group in groups]
    if min(group.size for group in groups) < max(4, bits.size / 200):
        return False
    octaves = np.array([np.quantile(group, (0.1, 0.5, 0.9)) for group in groups]) / 1024
    low, middle, high = octaves.mean(axis=0)
    # Integers at about half of full scale are alike both ways, but do not trail off towards zero.
    is_mirrored = abs(middle - 16) < 1.5 and middle - low <= 1.2 * (high - middle) + 0.2
    return bool(np.ptp(octaves[:, 1]) < 3 and np.ptp(octaves, axis=1).max() < 14 and not is_mirrored)


def _is_uniform(data: NDArray[np.uint8]) -> bool:
    shares = np.bincount(data >> 6, minlength=4) / data.size
    return bool(shares.min() > 0.15)


def _rms(data: NDArray) -> float:
    return float(np.sqrt(np.mean(to_float(data.view(np.int8)) ** 2)))


def _int8_objection(raw: NDArray[np.uint8]) -> str | None:
    for centred in (raw, raw ^ 0x80):
        weaker, stronger = sorted((_rms(centred[0::2]), _rms(centred[1::2])))
        # A low byte fills its range unless the high byte is idle. A constant Q is reported as real samples.
        is_lopsided = weaker < 0.6 * stronger if stronger > 0.4 else weaker < min(0.02, 0.2 * stronger)
        if is_lopsided and np.ptp(raw[1::2]) > 0:
            return "I and Q differ greatly in strength, as the two bytes of a 16-bit number do"
    return None


def _int16_objection(raw: NDArray[np.uint8], component: np.dtype) -> str | None:
    low, high = (raw[0::2], raw[1::2]) if component.str[0] == "<" else (raw[1::2], raw[0::2])
    if _is_uniform(high) and low.any() and _rms(low) < 0.6 * _rms(high):
        return "the low bytes vary less than the high bytes, as when the byte order is swapped"
    # Once a 16-bit value is large, its low byte is as good as random, unless the value is clipped.
    flip = 0x80 if component.kind == "u" else 0
    sizes = np.abs((high ^ flip).view(np.int8).astype(int))
    busy = (low ^ flip)[(sizes > 1) & (sizes < 120)]
    if len(np.unique(busy)) > 4 and _rms(busy) < 0.5 - 2 / np.sqrt(busy.size):
        return "the two bytes of each value look like separate 8-bit numbers"
    return None
