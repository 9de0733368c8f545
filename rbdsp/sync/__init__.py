"""Finding the frames in a continuous stream of samples, from the transmitter's direct leakage."""

from rbdsp.sync._finder import FoundFrames, FrameFinder

__all__ = ["FoundFrames", "FrameFinder"]
