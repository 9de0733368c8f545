"""Range-angle and range-Doppler maps of a frame, and what is left of it after the fit."""

from rbdsp.maps._drawing import draw
from rbdsp.maps._matched_filter import PowerMaps, power_maps
from rbdsp.maps._residual import residual

__all__ = ["PowerMaps", "draw", "power_maps", "residual"]
