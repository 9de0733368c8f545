"""Live samples from GNU Radio's ZeroMQ sinks. Needs pyzmq, the `live` extra."""

from rbdsp.stream._listener import Listener
from rbdsp.stream._status import Counts

__all__ = ["Counts", "Listener"]
