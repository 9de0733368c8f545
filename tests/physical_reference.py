"""The physical echo as direct sums from its definition in docs/model.md. Shares no arithmetic with rbdsp."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import fftconvolve

C = 299_792_458.0
TABLE_STEPS = 32  # to a sample; a cubic spline through them is within 3e-7 of a tone at half the sample rate


def rainbow(system):
    """Each subcarrier's offset from the carrier, Δκ, cos θ_c and D."""
    count = system.n_subcarriers
    f = (np.arange(count) - (count // 2 if system.grid == "integer" else (count - 1) / 2)) * system.spacing_hz
    edges = f[[0, -1]]
    aims = (1 + edges / system.carrier_hz) * np.cos(system.coverage_rad)
    delay_step, cos_center = np.linalg.solve(np.column_stack([2 * edges, [1, 1]]), aims)
    return f, delay_step, cos_center, max(0.0, -(system.n_tx - 1) * delay_step)


def own_cycle(system, row, time_s):
    """One symbol's sum of tones, at times counted from the end of its prefix."""
    f, _, _, common_s = rainbow(system)
    lowest, step = (np.exp(2j * np.pi * hz * (time_s + common_s)) for hz in (f[0], system.spacing_hz))
    return lowest * np.polynomial.polynomial.polyval(step, row)


def converter_samples(system, symbols):
    """The symbols one after another, each from the start of its prefix."""
    prefix = round(system.cp_fraction * system.fft_size)
    time_s = np.arange(-prefix, system.fft_size) / (system.fft_size * system.spacing_hz)
    return own_cycle(system, np.transpose(symbols), time_s).ravel()


def sinc_kernel(lag, period=None):
    """sinc(lag), or its sum over all shifts by `period`."""
    if period is None:
        return np.sinc(lag)
    lag = (lag + period / 2) % period - period / 2
    return np.sinc(lag) / np.sinc(lag / period) * (1 if period % 2 else np.cos(np.pi * lag / period))


def summed(stream, places, is_looped):
    """The band-limited signal at fractional indices, as a sum over every sample for every place."""
    index, period = np.arange(len(stream)), len(stream) if is_looped else None
    values = [sinc_kernel(place - index, period) @ stream for place in places.ravel()]
    return np.reshape(values, places.shape)


def tabulated(stream, places, is_looped):
    """The same sum on a fine table, with a spline between its entries: quick enough for whole frames."""
    first, last = int(places.min()) - 2, int(places.max()) + 2
    lags, period = np.arange(first - len(stream) + 1, last + 1), len(stream) if is_looped else None
    steps = np.arange(TABLE_STEPS) / TABLE_STEPS
    table = np.column_stack([fftconvolve(sinc_kernel(lags + s, period), stream, "valid") for s in steps])
    return CubicSpline(first + np.arange(table.size) / TABLE_STEPS, table.ravel())(places)


def physical_echo(
    system,
    users,
    pilots=None,
    preceding=None,
    *,
    delays_s=None,
    phases_rad=None,
    symbols=slice(None),
    samples=slice(None),
    interpolate=tabulated,
    always_interpolate=False,
):
    """The noiseless echo, (n_symbols, n_rx, fft_size) in complex128, or the chosen symbols and samples.

    With `preceding` the transmitter is silent before it and after the frame; without, it loops the frame.
    A user whose paths all lie within the prefix sees each symbol's own cycle, unless `always_interpolate`.
    """
    fc, rate_hz = system.carrier_hz, system.fft_size * system.spacing_hz
    prefix = round(system.cp_fraction * system.fft_size)
    _, delay_step, cos_center, common_s = rainbow(system)
    i, r = np.arange(system.n_tx), np.arange(system.n_rx)
    x_tx, x_rx = (i - i.mean()) * C / fc / 2, -(r - r.mean()) * C / fc / 2
    lines_s, weights = i * delay_step + common_s, np.exp(-1j * np.pi * i * cos_center)
    if delays_s is not None:
        lines_s, weights = delays_s, np.exp(1j * phases_rad - 2j * np.pi * fc * delays_s)

    pilots = np.ones((1, system.n_subcarriers)) if pilots is None else np.atleast_2d(pilots)
    sent = pilots if preceding is None else np.vstack([preceding, pilots])
    starts_s = np.arange(len(pilots)) * (prefix + system.fft_size) / rate_hz
    within_s = np.arange(system.fft_size) / rate_hz
    time_s = starts_s[symbols, None] + within_s[samples]
    time_zero = (len(sent) - len(pilots)) * (prefix + system.fft_size) + prefix

    def flight_s(user, t):
        """(n_rx, n_tx, *t.shape)"""
        place = (user["range_m"] - user["velocity_mps"] * t) * np.exp(1j * user["angle_rad"])
        out, back = (np.abs(np.subtract.outer(x, place)) for x in (x_tx, x_rx))
        return (out + back[:, None]) / C

    echo = np.zeros((len(time_s), system.n_rx, time_s.shape[1]), complex)
    for user in users:
        tau = flight_s(user, time_s)
        left_s = time_s - tau - lines_s[:, None, None]
        paths_s = flight_s(user, np.array([0, starts_s[-1] + within_s[-1]])) + lines_s[:, None]
        if 0 <= paths_s.min() <= paths_s.max() <= prefix / rate_hz and not always_interpolate:
            signal = np.empty(left_s.shape, complex)
            for at, (row, start_s) in enumerate(zip(pilots[symbols], starts_s[symbols], strict=True)):
                signal[:, :, at] = own_cycle(system, row, left_s[:, :, at] - start_s)
        else:
            stream = converter_samples(system, sent)
            signal = interpolate(stream, time_zero + left_s * rate_hz, preceding is None)
        carrier = np.exp(-2j * np.pi * fc * (tau - 2 * user["range_m"] / C))
        echo += user["gain"] * np.einsum("i,riln->lrn", weights, signal * carrier)
    return echo
