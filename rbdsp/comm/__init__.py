"""Communication beside the radar: the band plan, wideband channels, analogue precoders and rates."""

from rbdsp.comm._band import BandPlan
from rbdsp.comm._channel import Channel, rician_channel
from rbdsp.comm._manager import BeamManager
from rbdsp.comm._optimise import optimise_precoder
from rbdsp.comm._perfect import perfect_rate
from rbdsp.comm._precoders import Precoder, phase_only_precoder, squint_free_precoder
from rbdsp.comm._rate import rate, steered_rate, steered_snr_db

__all__ = [
    "BandPlan",
    "BeamManager",
    "Channel",
    "Precoder",
    "optimise_precoder",
    "perfect_rate",
    "phase_only_precoder",
    "rate",
    "rician_channel",
    "squint_free_precoder",
    "steered_rate",
    "steered_snr_db",
]
