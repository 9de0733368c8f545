"""5G NR as it is sent: the longer prefix in each half subframe, and each symbol's phase compensation."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_array, pilot_grid, whole_number
from rbdsp._model.paths import checked_system
from rbdsp._model.system import System
from rbdsp._samples.nr import HalfSubframe, carrier_phasors
from rbdsp.hardware._waveform import waveform

_MAX_SYMBOLS = 1 << 20
_MAX_LOOP_SAMPLES = 1 << 26


def nr_prefix_samples(system: System, n_symbols: int, first_symbol: int = 0) -> NDArray[np.int64]:
    """The length of each symbol's prefix. The first in each half subframe is longer (TS 38.211, 5.3.1).

    Parameters
    ----------
    system : System
        A radar with NR's spacing and normal prefix, as from `nr_system`.
    n_symbols : int
        How many symbols follow each other.
    first_symbol : int
        The first one's number, counted from the start of a subframe.

    Returns
    -------
    ndarray of int64, shape (n_symbols,)

    Examples
    --------
    >>> system = rbdsp.hardware.nr_system("120khz-100mhz")
    >>> rbdsp.hardware.nr_prefix_samples(system, 3, first_symbol=55).tolist()
    [72, 136, 72]
    """
    half, symbols = _symbols(system, n_symbols, first_symbol)
    return half.symbol_length - system.fft_size + half.n_extra * (symbols % half.n_symbols == 0)


def nr_symbol_times_s(system: System, n_symbols: int, first_symbol: int = 0) -> NDArray[np.float64]:
    """When each symbol's prefix ends, for the `symbol_times_s` of the simulator and the estimator.

    Parameters
    ----------
    system, n_symbols, first_symbol
        As for `nr_prefix_samples`.

    Returns
    -------
    ndarray of float64, shape (n_symbols,)
        From 0 at the first symbol.

    Examples
    --------
    >>> times_s = rbdsp.hardware.nr_symbol_times_s(rbdsp.hardware.nr_system("120khz-100mhz"), 57)
    >>> float(times_s[56])
    0.0005
    """
    half, symbols = _symbols(system, n_symbols, first_symbol)
    return (half.offset(symbols) - half.offset(symbols[0])) / system.sample_rate_hz


def nr_pilots(system: System, pilots: ArrayLike, first_symbol: int = 0) -> NDArray[np.complex128]:
    """The pilots as they are sent, with the carrier's phase restarted in each symbol (TS 38.211, 5.4).

    A symbol whose prefix ends t after the start of its subframe is multiplied by exp(−j2π·carrier_hz·t).
    A resource grid from an NR receiver has had this undone, and needs the plain pilots.

    Parameters
    ----------
    system : System
        A radar with NR's spacing and normal prefix. Its carrier must be exact to the hertz.
    pilots : array_like, shape (n_symbols, n_subcarriers)
        The resource grid, on symbols that follow each other.
    first_symbol : int
        The first one's number, counted from the start of a subframe.

    Returns
    -------
    ndarray of complex128, shape (n_symbols, n_subcarriers)

    Examples
    --------
    >>> system = rbdsp.hardware.nr_system("120khz-100mhz")
    >>> sent = rbdsp.hardware.nr_pilots(system, rbdsp.pilots.ones(system, 2))
    >>> round(float(np.angle(sent[1, 0] / sent[0, 0], deg=True)))
    150
    """
    grid = pilot_grid(pilots, checked_system(system).n_subcarriers)
    half, symbols = _symbols(system, len(grid), first_symbol)
    first_prefix = half.symbol_length - system.fft_size + half.n_extra
    offsets = first_prefix + half.offset(symbols % (2 * half.n_symbols))
    return grid * carrier_phasors(system, offsets)[:, np.newaxis]


def nr_samples(system: System, frame: ArrayLike, first_symbol: int = 0) -> NDArray[np.complex64]:
    """A frame's symbols one after another, each behind a copy of its end that is as long as its prefix.

    Parameters
    ----------
    system : System
        A radar with NR's spacing and normal prefix.
    frame : array_like, shape (n_symbols, n_channels, fft_size)
        Symbols without prefixes, as from `rbdsp.simulate.echo`.
    first_symbol : int
        The first one's number, counted from the start of a subframe.

    Returns
    -------
    ndarray of complex64, shape (n_channels, n_samples)

    Examples
    --------
    >>> system = rbdsp.hardware.nr_system("120khz-100mhz")
    >>> rbdsp.hardware.nr_samples(system, np.ones((56, 1, 1024))).shape
    (1, 61440)
    """
    symbols = finite_array("frame", frame, np.complex64)
    size = checked_system(system).fft_size
    if symbols.ndim != 3 or symbols.shape[2] != size or not symbols.size:
        raise ValueError(f"frame must have shape (n_symbols, n_channels, {size}), got {symbols.shape}")
    # On the centered grid the subcarriers lie between the bins, so a cycle earlier they have the other sign.
    sign = 1 if system.carrier_index.is_integer() else -1
    prefixes = nr_prefix_samples(system, len(symbols), first_symbol)
    parts = ((sign * each[:, size - count :], each) for each, count in zip(symbols, prefixes, strict=True))
    return np.concatenate([part for pair in parts for part in pair], axis=1)


def nr_waveform(
    system: System, pilots: ArrayLike | None = None, *, per_antenna: bool = False
) -> NDArray[np.complex64]:
    """Converter samples with NR's longer prefixes and phase compensation, ready to be sent in a loop.

    Parameters
    ----------
    system : System
        A radar with NR's spacing and normal prefix.
    pilots : array_like, shape (n_symbols, n_subcarriers), optional
        The frame. It is repeated until it ends together with a half subframe, or with a subframe if the
        carrier's phases need that. The default is one symbol of ones.
    per_antenna : bool
        Give each transmit antenna its own samples, with its delay and weight applied within each symbol.

    Returns
    -------
    ndarray of complex64, shape (n_samples,), or (n_tx, n_samples)
        From the start of a subframe, and otherwise as from `waveform`.

    Examples
    --------
    >>> system = rbdsp.hardware.nr_system("120khz-100mhz", n_tx=16)
    >>> rbdsp.hardware.nr_waveform(system, rbdsp.pilots.qpsk(system, 14)).shape
    (61440,)
    """
    grid = pilot_grid(pilots, checked_system(system).n_subcarriers)
    half = HalfSubframe.of(system)
    n_halves = 1 if np.isclose(carrier_phasors(system, half.length), 1) else 2
    n_symbols = math.lcm(len(grid), n_halves * half.n_symbols)
    if half.offset(n_symbols) > _MAX_LOOP_SAMPLES:
        raise ValueError(
            f"frames of {len(grid)} symbols end with a half subframe only after {half.offset(n_symbols)} "
            f"samples, past the limit of {_MAX_LOOP_SAMPLES}; use whole slots of 14 symbols"
        )
    sent = nr_pilots(system, np.tile(grid, (n_symbols // len(grid), 1)))
    rows = waveform(system.replace(model="paper"), sent, per_antenna=per_antenna)  # whole cycles
    symbols = rows.reshape(-1, n_symbols, half.symbol_length)[..., -system.fft_size :]
    samples = nr_samples(system, symbols.swapaxes(0, 1))
    return samples if per_antenna else samples[0]


def _symbols(system: System, n_symbols: int, first_symbol: int) -> tuple[HalfSubframe, NDArray[np.int64]]:
    half = HalfSubframe.of(checked_system(system))
    first = whole_number("first_symbol", first_symbol, 0) % (2 * half.n_symbols)
    return half, first + np.arange(whole_number("n_symbols", n_symbols, 1, _MAX_SYMBOLS))
