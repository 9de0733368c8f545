"""Finding the frames in a continuous stream of samples, from the transmitter's direct leakage."""

from rbdsp.sync._finder import FoundFrames, FrameFinder
from rbdsp.sync._loop import loop_length

__all__ = ["FoundFrames", "FrameFinder", "loop_length"]
