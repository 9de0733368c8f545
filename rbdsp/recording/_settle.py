"""Settles what the caller says about a recording against what the file says."""

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._files.settings import Settings
from rbdsp._model.checks import pilot_grid, whole_number
from rbdsp._model.system import System
from rbdsp._samples.report import warn
from rbdsp.recording._request import needs_system
from rbdsp.recording._segments import CARRIER_TOLERANCE, RATE_TOLERANCE
from rbdsp.recording._source import Source

_POSITION_TOLERANCE = 0.05  # of a wavelength: 18° of phase, and more than a place typed to three digits errs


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


def settle_settings(given: Settings, source: Source) -> Settings:
    stored = source.description.settings
    # rbdsp states the domain of what it writes, unless that is samples.
    domain = stored.get("domain", "samples" if source.description.system else None)
    if domain and given.get("domain", domain) != domain:
        raise ValueError(f"domain is {given['domain']!r}, but {source.name} was recorded as {domain!r}")
    times = [np.asarray(settings.get("symbol_times_s", ())) for settings in (given, stored)]
    if all(map(np.size, times)) and (
        times[0].size != times[1].size or not np.allclose(times[0], times[1], atol=1e-9)
    ):
        warn(f"{source.name} was recorded with other symbol times; the given ones are used instead")
    return stored | given


def settle_symbol_count(n_symbols: int | None, pilots: NDArray | None, settings: Settings) -> int | None:
    """None if nothing says."""
    count = None if n_symbols is None else whole_number("n_symbols", n_symbols, 1)
    if pilots is not None:
        if count not in (None, len(pilots)):
            raise ValueError(f"n_symbols is {count}, but the pilots have {len(pilots)}")
        count = len(pilots)
    if n_times := np.size(settings.get("symbol_times_s", ())):
        if count not in (None, n_times):
            raise ValueError(f"there are {n_times} symbol times, but a frame has {count} symbol(s)")
        count = n_times
    return count


def settle_system(given: System | None, source: Source, trusted: bool, domain: str) -> System:
    described = source.description
    system = given or described.system
    if system is None:
        raise needs_system(source.name)
    if source.n_channels != system.n_rx:
        raise ValueError(
            f"{source.name} has {source.n_channels} channel(s), but the system has n_rx = {system.n_rx}"
        )
    rate_hz = described.sample_rate_hz if domain == "samples" else None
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
        theirs = {field.name: getattr(described.system, field.name) for field in dataclasses.fields(system)}
        changed = ", ".join(
            f"another {key}" if key in ("tx", "rx") else f"{key} = {value}"
            for key, value in theirs.items()
            if value != getattr(system, key)
        )
        warn(f"{source.name} was recorded with {changed}; the given system is used instead")
    elif described.frequency_hz and not math.isclose(
        described.frequency_hz, system.carrier_hz, rel_tol=CARRIER_TOLERANCE
    ):
        warn(
            f"{source.name} was tuned to {described.frequency_hz:g} Hz, but the system's carrier is "
            f"{system.carrier_hz:g} Hz; that is right only behind a frequency converter"
        )
    if described.positions_m is not None:
        _check_positions(described.positions_m, system, source.name)
    return system


def _check_positions(stated_m: NDArray[np.float64], system: System, name: str) -> None:
    """Only distances are compared: how the array is turned is not known."""
    own_m = system.rx_array.positions_m
    if len(stated_m) == len(own_m):
        stated, own = (np.linalg.norm(points_m - points_m[0], axis=1) for points_m in (stated_m, own_m))
        worst = int(np.argmax(abs(stated - own)))
        if abs(stated - own)[worst] > _POSITION_TOLERANCE * system.wavelength_m:
            warn(
                f"{name}: spatial:element_geometry puts antenna {worst} at {stated[worst]:.4g} m from "
                f"antenna 0, and the system at {own[worst]:.4g} m. The system's is used; its rx can list "
                "the antennas"
            )
