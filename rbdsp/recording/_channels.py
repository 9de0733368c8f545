"""Recordings with one file for each channel."""

import re
from collections.abc import Sequence
from pathlib import Path

from rbdsp._samples.report import warn

CHANNEL_ZERO = re.compile(r"(.*[_.-]ch)(0+)((?:\.[^.]*)?(?:\.gz|\.xz|\.bz2)?)", re.IGNORECASE)


def with_other_channels(path: Path, n_channels: int) -> list[Path]:
    """UHD writes name_ch0.dat, name_ch1.dat and so on."""
    match = CHANNEL_ZERO.fullmatch(path.name)
    assert match is not None
    paths = [path.with_name(f"{match[1]}{index:0{len(match[2])}}{match[3]}") for index in range(n_channels)]
    for other in paths[1:]:
        if path.exists() and not other.exists():
            raise ValueError(
                f"{other} is missing: {path.name} is one channel, and the system has {n_channels}"
            )
    return paths


def in_channel_order(paths: Sequence[Path]) -> Sequence[Path]:
    """A shell's * puts ch10 before ch2, which would scramble the array."""
    names = [str(path) for path in paths]
    by_number = sorted(paths, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)))
    is_numbered = len({re.sub(r"\d+", "0", name) for name in names}) == 1
    is_alphabetical = any(
        names == sorted(names, key=key) for key in (str, lambda name: re.sub(r"[\W_]", "", name))
    )
    if is_numbered and is_alphabetical and list(paths) != by_number:
        warn(f"the channel files came in alphabetical order; they are read by number, up to {by_number[-1]}")
        return by_number
    return paths
