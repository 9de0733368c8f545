"""Live samples from GNU Radio's ZeroMQ sinks. Needs pyzmq, the `live` extra."""

from rbdsp.stream._assembler import Counts
from rbdsp.stream._listener import Listener

__all__ = ["Counts", "Listener"]
