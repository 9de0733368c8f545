"""Synthetic echoes, and the scenes, gains and noise levels that go into them."""

from rbdsp.simulate._echo import echo
from rbdsp.simulate._extended import scatterers
from rbdsp.simulate._radio import Radio
from rbdsp.simulate._scene import noise_power_for_density, noise_power_for_snr, radar_gain, random_scene

__all__ = [
    "Radio",
    "echo",
    "noise_power_for_density",
    "noise_power_for_snr",
    "radar_gain",
    "random_scene",
    "scatterers",
]
