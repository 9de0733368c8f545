"""The rate with perfect channel knowledge, which a sensed angle is measured against."""

from typing import Literal, get_args

import numpy as np

from rbdsp._model.checks import finite_number, one_of
from rbdsp.comm._channel import Channel, checked_channel
from rbdsp.comm._optimise import optimise_precoder
from rbdsp.comm._rate import rate, steered_rate

Reference = Literal["channel", "angle", "subcarrier"]
REFERENCES = get_args(Reference)


def perfect_rate(
    channel: Channel, snr_db: float = 0.0, *, time_s: float = 0.0, perfect: Reference = "channel"
) -> float:
    """A user's rate, as a mean over its block, when the transmitter knows the channel.

    Parameters
    ----------
    channel : Channel
        The user's paths. Path 0 is the line of sight.
    snr_db, time_s : float
        As in `rate`.
    perfect : {"channel", "angle", "subcarrier"}
        "angle" points a squint-free beam along the line of sight. "channel" tries one along every path, and
        `optimise_precoder` as the paper's appendix does, and takes the best. "subcarrier" solves the paper's
        problem (44), in which each subcarrier has phases of its own: no set of delay lines does better.

    Returns
    -------
    float
        The rate in bit/s/Hz.

    Examples
    --------
    >>> plan = rbdsp.comm.BandPlan(rbdsp.System())
    >>> channel = rbdsp.comm.rician_channel(plan, 0, 1.0, 400, rice_factor=4, rng=0)
    >>> rbdsp.comm.perfect_rate(channel, perfect="subcarrier") > rbdsp.comm.perfect_rate(channel)
    True
    """
    one_of("perfect", perfect, REFERENCES)
    snr_db, time_s = finite_number("snr_db", snr_db), finite_number("time_s", time_s)
    aimed = float(steered_rate(channel, checked_channel(channel).angle_rad[0], snr_db, time_s=time_s))
    if perfect == "angle" or len(channel.gain) == 1:
        return aimed
    if perfect == "subcarrier":
        amplitude = np.abs(channel.response(time_s)).sum(axis=1)
        return float(np.log2(1 + 10 ** (snr_db / 10) * amplitude**2).mean())
    # The optimiser raises the mean power, which need not raise the mean of its logarithm.
    precoder, _ = optimise_precoder(channel, time_s=time_s)
    optimised = rate(channel, precoder, snr_db, time_s=time_s).mean()
    return float(max(optimised, steered_rate(channel, channel.angle_rad, snr_db, time_s=time_s).max()))
