"""Alternating optimisation of phases and delays from full channel knowledge (the paper's appendix)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.checks import finite_number, whole_number
from rbdsp.comm._channel import Channel, checked_channel, path_gains, steering, subcarrier_hz
from rbdsp.comm._nodes import block_nodes
from rbdsp.comm._precoders import (
    Precoder,
    checked_precoder,
    delay_limit_s,
    squint_free_precoder,
    wrapped_rad,
)

_POWER_ITERATIONS = 3  # each round starts them from the last round's phases
_AVERAGED_SUBCARRIERS = 16
# In units of 1/bandwidth: fine steps to settle, and long ones to leave a side lobe.
_DELAY_STEPS = np.append(0.5 ** np.arange(2, 10), np.arange(1, 9) / 2)
_DELAY_TRIALS = np.concatenate([[0], _DELAY_STEPS, -_DELAY_STEPS])


def optimise_precoder(
    channel: Channel,
    *,
    time_s: float = 0.0,
    max_delay_s: float | None = None,
    start: Precoder | None = None,
    max_rounds: int = 50,
    tolerance: float = 1e-5,
) -> tuple[Precoder, NDArray[np.float64]]:
    """Finds a local maximum of the mean of |hᴴw|² over a user's block.

    A step is kept only if it helps, so the objective never falls.

    Parameters
    ----------
    channel : Channel
        The user's paths, all known.
    time_s : float
        The time at which the channel is taken.
    max_delay_s : float, optional
        The longest delay. The default is the plan's.
    start : Precoder, optional
        The default is the squint-free beam on the strongest path.
    max_rounds : int
        The most rounds of phase and delay steps.
    tolerance : float
        The rounds end when one gains less than this share of the objective.

    Returns
    -------
    precoder : Precoder
        The best that was found.
    objective : numpy.ndarray, shape (1 + n_rounds,)
        The mean of |hᴴw|² at the start and after each round.

    Examples
    --------
    >>> plan = rbdsp.comm.BandPlan(rbdsp.System())
    >>> channel = rbdsp.comm.rician_channel(plan, 0, 1.0, 400, rice_factor=1, rng=0)
    >>> precoder, objective = rbdsp.comm.optimise_precoder(channel)
    >>> bool(objective[-1] > objective[0])
    True
    """
    plan = checked_channel(channel).plan
    limit_s = delay_limit_s(plan, channel.user, max_delay_s)
    max_rounds = whole_number("max_rounds", max_rounds, 1)
    tolerance = finite_number("tolerance", tolerance, 0)
    if start is None:
        strongest_rad = channel.angle_rad[np.argmax(np.abs(channel.gain))]
        start = squint_free_precoder(plan, channel.user, strongest_rad, max_delay_s=max_delay_s)
    if checked_precoder("start", start, plan.system.n_tx).delays_s.max() > limit_s:
        raise ValueError(f"start must keep within max_delay_s = {limit_s:g}, got {start.delays_s.max():g}")

    problem = _Problem(channel, time_s, limit_s)
    # A delay common to all antennas changes no rate; this one leaves room to move either way.
    centred_s = start.delays_s + (limit_s - start.delays_s.max() - start.delays_s.min()) / 2
    best = problem.evaluate(start.weights(plan.system.carrier_hz), np.clip(centred_s, 0, limit_s))
    objective = [best.objective]
    for _ in range(max_rounds if best.objective > 0 else 0):
        for step in (problem.eigenvector_phases, problem.averaged_delays, problem.antenna_by_antenna):
            trial = step(best)
            if trial.objective > best.objective:
                best = trial
        objective.append(best.objective)
        if objective[-1] <= objective[-2] * (1 + tolerance):
            break
    phases_rad = np.angle(best.shifters) + 2 * np.pi * plan.system.carrier_hz * best.delays_s
    return Precoder(wrapped_rad(phases_rad), best.delays_s), np.array(objective)


class _Point(NamedTuple):
    shifters: NDArray  # (n_tx,) the weights at the carrier
    delays_s: NDArray
    lines: NDArray  # (n_nodes, n_tx) what the delays add at each node
    received: NDArray  # (n_subcarriers,) hᴴw
    objective: float


class _Problem:
    """The objective and the steps on it, path by path and at a few nodes, never as a full channel matrix."""

    def __init__(self, channel: Channel, time_s: float, limit_s: float) -> None:
        self.limit_s = limit_s
        self.node_hz, basis = block_nodes(channel.plan, channel.user, limit_s)
        self.basis = basis.astype(np.complex128)
        self.path_gains = path_gains(channel, time_s)
        self.steering = steering(channel, self.node_hz).conj().transpose(1, 0, 2).copy()  # (node, path, tx)
        self.trial_s = _DELAY_TRIALS / channel.plan.block_hz
        self.trial_lines = np.exp(-2j * np.pi * np.outer(self.trial_s, self.node_hz))
        offset_hz = subcarrier_hz(channel)
        self.picked = np.linspace(0, len(offset_hz) - 1, _AVERAGED_SUBCARRIERS).astype(int)
        self.picked_hz = offset_hz[self.picked, None]
        picked_steering = steering(channel, offset_hz[self.picked])
        self.picked_response = np.einsum(
            "lq,lqn->qn", self.path_gains[:, self.picked].conj(), picked_steering
        )

    def evaluate(self, shifters: NDArray, delays_s: NDArray, lines: NDArray | None = None) -> _Point:
        if lines is None:
            lines = np.exp(-2j * np.pi * np.outer(self.node_hz, delays_s))
        received = self._receive(lines * shifters)
        return _Point(shifters, delays_s, lines, received, np.vdot(received, received).real / len(received))

    def eigenvector_phases(self, point: _Point) -> _Point:
        """The paper's phase step: the phases of the principal eigenvector of the delayed channel."""
        vector = (self._correlate(point.received) * point.lines).sum(axis=0).conj()
        for _ in range(_POWER_ITERATIONS - 1):
            received = self._receive(point.lines * (vector / np.abs(vector).max()))
            vector = (self._correlate(received) * point.lines).sum(axis=0).conj()
        return self.evaluate(np.exp(1j * np.angle(vector)), point.delays_s, point.lines)

    def averaged_delays(self, point: _Point) -> _Point:
        """The paper's delay step: the mean of the delays that single subcarriers ask for."""
        # No rate depends on a subcarrier's common phase, which the path delay would wrap many times over.
        wanted = self.picked_response * point.received[self.picked, None] * point.shifters.conj()
        asked_s = (-np.angle(wanted) % (2 * np.pi)) / (2 * np.pi * self.picked_hz)
        return self.evaluate(point.shifters, np.clip(asked_s.mean(axis=0), 0, self.limit_s))

    def antenna_by_antenna(self, point: _Point) -> _Point:
        """Each antenna takes the delay and phase that best match what the user now receives.

        That maximises a tangent of the convex objective, so it helps wherever the paper's steps stall.
        """
        match = self.trial_lines @ (self._correlate(point.received) * point.lines)  # (trial, tx)
        delays_s = point.delays_s + self.trial_s[:, None]
        allowed = (delays_s >= 0) & (delays_s <= self.limit_s)
        trial = np.argmax(np.abs(match) * allowed, axis=0)
        chosen = trial, np.arange(len(trial))
        lines = point.lines * self.trial_lines[trial].T
        return self.evaluate(np.exp(-1j * np.angle(match[chosen])), delays_s[chosen], lines)

    def _receive(self, weights: NDArray) -> NDArray:
        """hᴴw on each subcarrier, from the weights at the nodes (n_nodes, n_tx)."""
        array_gain = (self.steering @ weights[..., None])[..., 0].T @ self.basis
        return (self.path_gains * array_gain).sum(axis=0)

    def _correlate(self, received: NDArray) -> NDArray:
        """The z (n_nodes, n_tx) for which Σ z·weights = receivedᴴ·_receive(weights)."""
        by_path = self.basis @ (self.path_gains * received.conj()).T
        return (by_path[:, None, :] @ self.steering)[:, 0]
