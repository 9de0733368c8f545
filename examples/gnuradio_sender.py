"""A GNU Radio flowgraph that plays a recording into a ZeroMQ sink, for `rbdsp listen`.

    file source -> throttle -> ZeroMQ sink

Run it with the Python that has GNU Radio (/usr/bin/python3 on Debian); it does not need rbdsp:

    rbdsp design --out system.toml
    rbdsp simulate scene --system system.toml
    /usr/bin/python3 examples/gnuradio_sender.py scene.sigmf-data tcp://127.0.0.1:5555 &
    rbdsp listen tcp://127.0.0.1:5555 --system system.toml --pilots recommended

For a radio, put its source in place of the file source and the throttle, and join several antennas
with a Streams to Vector block.
"""

import argparse
import contextlib
import time

from gnuradio import blocks, gr, zeromq

SINKS = {"pub": zeromq.pub_sink, "push": zeromq.push_sink, "rep": zeromq.rep_sink}
SEND_TIMEOUT_MS = 100
HIGH_WATER_MARK = -1  # ZeroMQ's default


class Sender(gr.top_block):
    def __init__(self, path, address, sink="pub", n_rx=1, rate_hz=1e5, tags=True, key=""):
        super().__init__("rbdsp sender")
        item_bytes = gr.sizeof_gr_complex * n_rx  # one sample of every antenna
        self.source = blocks.file_source(item_bytes, path, True)
        self.throttle = blocks.throttle(item_bytes, rate_hz)
        extras = [key] if sink == "pub" else []
        self.sink = SINKS[sink](
            gr.sizeof_gr_complex, n_rx, address, SEND_TIMEOUT_MS, tags, HIGH_WATER_MARK, *extras
        )
        self.connect(self.source, self.throttle, self.sink)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("path", help="complex64 samples with the antennas interleaved, played in a loop")
    parser.add_argument("address", help="to bind to, such as tcp://127.0.0.1:5555; * picks a free port")
    parser.add_argument("--sink", choices=SINKS, default="pub")
    parser.add_argument("--n-rx", type=int, default=1, help="antennas in the file")
    parser.add_argument("--rate", dest="rate_hz", type=float, default=1e5, help="samples a second")
    parser.add_argument("--no-tags", dest="tags", action="store_false", help="send no offsets")
    parser.add_argument("--key", default="", help="the PUB sink's filter key")
    sender = Sender(**vars(parser.parse_args()))
    print(sender.sink.last_endpoint(), flush=True)
    sender.start()
    with contextlib.suppress(KeyboardInterrupt):
        while True:
            time.sleep(1)
    sender.stop()
    sender.wait()


if __name__ == "__main__":
    main()
