"""A testbed made of GNU Radio blocks: it loops rbdsp's waveform through a street and into a ZeroMQ sink.

    file source -> FIR filters and rotators, one for each path -> add, with noise -> throttle -> PUSH sink

Run it with the Python that has GNU Radio (/usr/bin/python3 on Debian); it does not need rbdsp:

    rbdsp design --nr 120khz-100mhz --n-tx 16 --n-rx 2 --coverage 30 150 --out nr.toml
    rbdsp waveform tx.cf32 --system nr.toml --pilots qpsk --symbols 64 --repeat --null-dc
    /usr/bin/python3 examples/gnuradio_testbed.py tx.cf32 tcp://127.0.0.1:5555 &
    rbdsp track tcp://127.0.0.1:5555 --socket pull --system tx.system.toml --pilots tx.pilots.npy \\
        --start auto --reject-static --max-speed 40 --frames 100 --out tracks

For a radio, connect the file source to its sink, and its source to the Streams to Vector block.
"""

import argparse
import contextlib
import tomllib
from pathlib import Path

import numpy as np
from gnuradio import analog, blocks, gr, zeromq
from gnuradio.filter import fir_filter_ccc

C = 299_792_458
# Degrees, metres, metres a second, and the gain of one path from antenna to antenna.
WALLS = [(70, 12, 0, 0.02), (115, 31, 0, 0.01)]
MOVERS = [(60, 9, 12, 2e-3), (95, 22, -25, 1e-3), (125, 37, 18, 6e-4)]
COUPLING, NOISE = 0.1, 0.01  # the rms of I and of Q: between two antennas, and in a sample
PHASE_ERROR_DEG = 8  # of each transmit antenna, as in docs/testbed.md
FARTHEST_M = 50
PULSE_SAMPLES = 16  # on each side of a fractional delay; it is also the radio's latency
SEND_TIMEOUT_MS = 100


class Air:
    """FIR taps from the converter to each receive antenna, for the files that `rbdsp waveform` wrote."""

    def __init__(self, waveform):
        radio = tomllib.loads(waveform.with_suffix(".system.toml").read_text(encoding="utf-8"))
        settings = np.loadtxt(waveform.with_suffix(".antennas.csv"), delimiter=",", skiprows=1)
        self.lines_s, self.phases_rad = settings[:, 1] * 1e-9, np.radians(settings[:, 2])
        self.phases_rad += np.radians(np.random.default_rng(1).normal(0, PHASE_ERROR_DEG, len(settings)))
        self.carrier_hz, self.rate_hz = radio["carrier_hz"], radio["fft_size"] * radio["spacing_hz"]
        self.tx_m, self.rx_m = (
            sign * (np.arange(count) - (count - 1) / 2) * C / self.carrier_hz / 2
            for sign, count in ((1, radio["n_tx"]), (-1, radio["n_rx"]))
        )
        self.n_taps = 2 * PULSE_SAMPLES + round((self.lines_s.max() + 2 * FARTHEST_M / C) * self.rate_hz)

    def taps(self, gains, flight_s):
        """Each argument has a value for each transmit antenna, or one for all."""
        delays_s = self.lines_s + flight_s
        weights = gains * np.exp(1j * (self.phases_rad - 2 * np.pi * self.carrier_hz * delays_s))
        lags = np.arange(self.n_taps) - PULSE_SAMPLES - self.rate_hz * delays_s[:, np.newaxis]
        return weights @ (np.sinc(lags) * np.cos(np.pi / 2 * np.clip(lags / PULSE_SAMPLES, -1, 1)) ** 2)

    def echo(self, reflector, channel, time_s=0.0):
        """Without the Doppler shift, which a rotator adds."""
        angle_deg, range_m, velocity_mps, gain = reflector
        range_m -= velocity_mps * time_s
        place = range_m * np.exp(1j * np.radians(angle_deg))
        flight_s = (abs(place - self.tx_m) + abs(place - self.rx_m[channel])) / C
        return self.taps(gain * np.exp(4j * np.pi * self.carrier_hz * range_m / C), flight_s)


class Motion(gr.sync_block):
    """Moves the users' filters along as the samples pass."""

    def __init__(self, air, filters):
        super().__init__("motion", [np.complex64], [])
        self.air, self.filters = air, filters

    def work(self, inputs, _outputs):
        for (mover, channel), block in self.filters.items():
            block.set_taps(self.air.echo(mover, channel, self.nitems_read(0) / self.air.rate_hz))
        return len(inputs[0])


class Testbed(gr.top_block):
    def __init__(self, waveform, address, start, rate_hz, duration_s):
        super().__init__("rbdsp testbed")
        air, rng, item = Air(waveform), np.random.default_rng(0), gr.sizeof_gr_complex
        n_rx, filters = air.rx_m.size, {}
        sent, joined = blocks.file_source(item, str(waveform), True), blocks.streams_to_vector(item, n_rx)
        for channel in range(n_rx):
            leakage = air.taps(rng.normal(0, COUPLING, (air.tx_m.size, 2)) @ [1, 1j], 0)
            static = fir_filter_ccc(1, leakage + sum(air.echo(wall, channel) for wall in WALLS))
            total = blocks.add_cc()
            self.connect(sent, static, total, (joined, channel))
            self.connect(analog.noise_source_c(analog.GR_GAUSSIAN, NOISE * 2**0.5, 1 + channel), (total, 1))
            for port, mover in enumerate(MOVERS, 2):
                filters[mover, channel] = fir_filter_ccc(1, air.echo(mover, channel))
                doppler = blocks.rotator_cc(4 * np.pi * mover[2] * air.carrier_hz / C / air.rate_hz)
                self.connect(sent, filters[mover, channel], doppler, (total, port))
        self.motion = Motion(air, filters)
        self.connect(sent, self.motion)
        self.sink = zeromq.push_sink(item, n_rx, address, SEND_TIMEOUT_MS, True)
        self.connect(
            joined,
            blocks.head(item * n_rx, round(duration_s * air.rate_hz)),
            blocks.skiphead(item * n_rx, start),
            blocks.throttle(item * n_rx, rate_hz),
            self.sink,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("waveform", type=Path, help="a .cf32 file from `rbdsp waveform`")
    parser.add_argument("address", help="to bind to, such as tcp://127.0.0.1:5555; * picks a free port")
    parser.add_argument("--start", type=int, default=12_345, help="samples sent before the receiver starts")
    parser.add_argument("--rate", dest="rate_hz", type=float, default=1e6, help="samples a second")
    parser.add_argument(
        "--duration", dest="duration_s", type=float, default=0.3, help="in the scene's seconds"
    )
    testbed = Testbed(**vars(parser.parse_args()))
    print(testbed.sink.last_endpoint(), flush=True)
    with contextlib.suppress(KeyboardInterrupt):
        testbed.run()


if __name__ == "__main__":
    main()
