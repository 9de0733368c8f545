"""What a radar is: its system, its targets, and the checks of both. Plain NumPy."""

from rbdsp._model.paths import Paths

__all__ = ["Paths"]  # a released Radio's pickle names it here
