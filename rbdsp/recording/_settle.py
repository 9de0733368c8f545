"""Settles what the caller says about a recording against what the file says."""

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import pilot_grid
from rbdsp._model.system import System
from rbdsp._samples.report import warn
from rbdsp.recording._request import needs_system
from rbdsp.recording._segments import CARRIER_TOLERANCE, RATE_TOLERANCE
from rbdsp.recording._source import Source


def symbol_grid(name: str, symbols: ArrayLike, system: System) -> NDArray[np.complex128]:
    """(n, n_subcarriers). Errors begin with `name`."""
    try:
        return pilot_grid(symbols, system.n_subcarriers)
    except ValueError as error:
        raise ValueError(name + str(error).removeprefix("pilots")) from None


def settle_symbols(
    name: str, given: ArrayLike | None, system: System, source: Source
) -> NDArray[np.complex128] | None:
    """`name` is "pilots" or "preceding"."""
    stored = getattr(source.description, name)
    if given is None:
        return None if stored is None else symbol_grid(f"{source.name}: its {name}", stored, system)
    grid = symbol_grid(name, given, system)
    if stored is not None and (stored.shape != grid.shape or not np.allclose(stored, grid, atol=1e-5)):
        what = name if name == "pilots" else f"{name} symbols"
        warn(f"{source.name} was recorded with other {what}; the given ones are used instead")
    return grid


def settle_system(given: System | None, source: Source, trusted: bool) -> System:
    described = source.description
    system = given or described.system
    if system is None:
        raise needs_system(source.name)
    if source.n_channels != system.n_rx:
        raise ValueError(
            f"{source.name} has {source.n_channels} channel(s), but the system has n_rx = {system.n_rx}"
        )
    rate_hz = described.sample_rate_hz
    if rate_hz is not None and not math.isclose(rate_hz, system.sample_rate_hz, rel_tol=RATE_TOLERANCE):
        size = rate_hz / system.spacing_hz
        fits = system.n_subcarriers <= size < 2**53 and abs(size - round(size)) < 0.01
        conflict = (
            f"{source.name} has a sample rate of {rate_hz:.9g} Hz, but the system's fft_size × spacing_hz is "
            f"{system.sample_rate_hz:.9g} Hz" + (f"; fft_size = {round(size)} would fit" if fits else "")
        )
        if not trusted:
            raise ValueError(f"{conflict}. If it is the file that is wrong, insist (--trust-type)")
        warn(conflict)
    if described.system is not None and described.system != system:
        ours, theirs = dataclasses.asdict(system), dataclasses.asdict(described.system)
        changed = ", ".join(f"{key} = {theirs[key]}" for key in ours if ours[key] != theirs[key])
        warn(f"{source.name} was recorded with {changed}; the given system is used instead")
    elif described.frequency_hz and not math.isclose(
        described.frequency_hz, system.carrier_hz, rel_tol=CARRIER_TOLERANCE
    ):
        warn(
            f"{source.name} was tuned to {described.frequency_hz:g} Hz, but the system's carrier is "
            f"{system.carrier_hz:g} Hz; that is right only behind a frequency converter"
        )
    return system
