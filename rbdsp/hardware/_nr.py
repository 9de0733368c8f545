"""The carriers of 5G NR as systems."""

import re
from typing import Any

from rbdsp._model.checks import positive_number, whole_number
from rbdsp._model.system import System
from rbdsp._samples.nr import NORMAL_PREFIX

# Resource blocks by frequency range, spacing in kHz and channel bandwidth in MHz: Table 5.3.2-1 of
# 3GPP TS 38.101-1 (FR1) and of TS 38.101-2 (FR2), up to Release 19.
_BLOCKS = {
    (1, 15): {3: 15, 5: 25, 7: 35, 10: 52, 15: 79, 20: 106, 25: 133, 30: 160}
    | {35: 188, 40: 216, 45: 242, 50: 270},
    (1, 30): {5: 11, 10: 24, 15: 38, 20: 51, 25: 65, 30: 78, 35: 92, 40: 106, 45: 119, 50: 133}
    | {60: 162, 70: 189, 80: 217, 90: 245, 100: 273},
    (1, 60): {10: 11, 15: 18, 20: 24, 25: 31, 30: 38, 35: 44, 40: 51, 45: 58, 50: 65}
    | {60: 79, 70: 93, 80: 107, 90: 121, 100: 135},
    (2, 60): {50: 66, 100: 132, 200: 264},
    (2, 120): {50: 32, 100: 66, 200: 132, 400: 264},
    (2, 480): {400: 66, 800: 124, 1600: 248},
    (2, 960): {400: 33, 800: 62, 1600: 124, 2000: 148},
}
_SUBCARRIERS_IN_A_BLOCK = 12
_FR1_LIMIT_HZ = 7.125e9
_MOST_OCCUPANCY = 0.85  # of the sample rate; the rest is for the converters' filters
_NAME = re.compile(
    r"(?:5g)?(?:nr)?(?:fr([12]))?(?:mu(\d)|(15|30|60|120|240|480|960)(?:khz|k)?)(?:(\d{1,4})(?:mhz|m)?)?"
)


def nr_system(name: str, *, bandwidth_hz: float = 100e6, **fields: Any) -> System:
    """The system on a 5G NR carrier: its subcarriers on the integer grid, its FFT size and its normal prefix.

    The model is the physical one. The prefix is the normal one, 144/2048 of a symbol; `nr_waveform` adds
    the longer prefix at the start of each half subframe, and each symbol's phase compensation.

    Parameters
    ----------
    name : str
        The subcarrier spacing and the channel bandwidth, as in "120khz-100mhz". The spacing may be given
        as a numerology, as in "mu3-100mhz". At 60 kHz, "fr1-" in front or a carrier below 7.125 GHz chooses
        the first frequency range.
    bandwidth_hz : float
        A name without a channel gets the one nearest to this.
    **fields
        `System`'s arguments, which override the standard's values. The carrier defaults to 3.5 GHz in
        FR1, 28 GHz in FR2, and 60 GHz for spacings above 120 kHz.

    Returns
    -------
    System

    Examples
    --------
    >>> system = rbdsp.hardware.nr_system("120khz-100mhz", n_tx=16)
    >>> system.n_subcarriers, system.fft_size, system.cp_fraction * system.fft_size
    (792, 1024, 72.0)
    """
    match = _NAME.fullmatch(
        re.sub(r"[\s_/,:=-]", "", str(name).lower()).replace("μ", "mu").replace("µ", "mu")
    )
    if match is None:
        raise ValueError(
            f"an NR carrier's name is a spacing and a channel, such as 120khz-100mhz, got {name!r}"
        )
    spacing_khz = int(match[3]) if match[3] else 15 << int(match[2])
    ranges = [each for each, spacing in _BLOCKS if spacing == spacing_khz and match[1] in (None, str(each))]
    if not ranges:
        known = ", ".join(f"fr{each}-{spacing}khz" for each, spacing in _BLOCKS)
        raise ValueError(f"NR has no data carrier {name!r}; the spacings are {known}")
    if "carrier_hz" in fields and len(ranges) > 1:
        ranges = [1 if positive_number("carrier_hz", fields["carrier_hz"]) <= _FR1_LIMIT_HZ else 2]
    offered = {mhz: (each, blocks) for each in ranges for mhz, blocks in _BLOCKS[each, spacing_khz].items()}
    wanted_mhz = positive_number("bandwidth_hz", bandwidth_hz) / 1e6
    channel_mhz = int(match[4]) if match[4] else min(offered, key=lambda mhz: abs(mhz - wanted_mhz))
    if channel_mhz not in offered:
        raise ValueError(
            f"NR has no {channel_mhz} MHz channel at {spacing_khz} kHz; the channels are "
            f"{', '.join(map(str, sorted(offered)))} MHz"
        )
    frequency_range, blocks = offered[channel_mhz]
    count = blocks * _SUBCARRIERS_IN_A_BLOCK
    standard: dict[str, Any] = {
        "carrier_hz": 3.5e9 if frequency_range == 1 else 28e9 if spacing_khz <= 120 else 60e9,
        "spacing_hz": spacing_khz * 1e3,
        "n_subcarriers": count,
        "cp_fraction": NORMAL_PREFIX,
        "fft_size": max(radio_fft_size(count), radio_fft_size(fields.get("n_subcarriers", count))),
        "model": "physical",
        "grid": "integer",
    }
    return System(**(standard | fields))


def radio_fft_size(n_subcarriers: int) -> int:
    """The least power of two that holds the subcarriers and a guard band.

    Parameters
    ----------
    n_subcarriers : int
        The subcarriers in use. They fill at most 85% of the transform.

    Returns
    -------
    int
        A value for `System`'s `fft_size`, of at least 8.

    Examples
    --------
    >>> rbdsp.hardware.radio_fft_size(579)
    1024
    """
    return max(8, 1 << int(whole_number("n_subcarriers", n_subcarriers, 2) / _MOST_OCCUPANCY).bit_length())
