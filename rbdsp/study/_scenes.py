"""What a study's receivers are shown: random users, and the radio that receives them."""

import dataclasses
import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

import rbdsp
from rbdsp._model.system import Domain, System
from rbdsp._model.targets import TARGET_DTYPE
from rbdsp.study._draws import Draw, trial_rng

if TYPE_CHECKING:
    from rbdsp.simulate import Radio

Options = tuple[tuple[str, Any], ...]  # keyword arguments, in a form that can be hashed


@dataclasses.dataclass(frozen=True)
class Scene:
    """Where users are drawn from, uniformly. Their gains follow the radar equation."""

    n_users: int = 3
    angle_deg: tuple[float, float] = (30.0, 150.0)
    range_m: tuple[float, float] = (100.0, 250.0)
    velocity_mps: tuple[float, float] = (-150.0, 150.0)
    min_separation_deg: float = 10.0
    n_scatterers: int = 0  # 0 is a point that does not fade
    size_m: tuple[float, float] = (4.5, 1.8)

    def users(self, system: System, seed: int, trials: range) -> NDArray[np.void]:
        """(n_trials, n_users). They depend on the carrier alone, so most experiments share them."""
        return _draw_users(System(system.carrier_hz, system.spacing_hz, 2), self, seed, trials)

    def reflectors(self, users: NDArray[np.void], seed: int, trial: int) -> NDArray[np.void]:
        if not self.n_scatterers:
            return users
        rng = trial_rng(seed, trial, Draw.SCATTERERS)
        return rbdsp.simulate.scatterers(users, self.n_scatterers, size_m=self.size_m, rng=rng)

    def reach_cosine(self) -> float:
        """The most that a point of a user can lie from its centre, in cos θ."""
        return math.hypot(*self.size_m) / (2 * self.range_m[0]) if self.n_scatterers else 0.0

    def describe(self) -> dict[str, Any]:
        unused = () if self.n_scatterers else ("n_scatterers", "size_m")
        return {key: value for key, value in dataclasses.asdict(self).items() if key not in unused}


@functools.lru_cache(maxsize=256)
def _draw_users(system: System, scene: Scene, seed: int, trials: range) -> NDArray[np.void]:
    users = np.empty((len(trials), scene.n_users), TARGET_DTYPE)
    for index, trial in enumerate(trials if scene.n_users else ()):
        users[index] = rbdsp.simulate.random_scene(
            system,
            scene.n_users,
            angle_rad=tuple(np.radians(scene.angle_deg)),
            range_m=scene.range_m,
            velocity_mps=scene.velocity_mps,
            min_separation_rad=math.radians(scene.min_separation_deg),
            rng=trial_rng(seed, trial, Draw.USERS),
        )
    users.flags.writeable = False
    return users


@functools.lru_cache(maxsize=32)
def built_radio(system: System, faults: Options) -> "Radio":
    """One unit serves all trials, so that it can be calibrated. Its `clutter` is rows of a sweep's file."""
    options = dict(faults)
    if "clutter" in options:
        rows = options["clutter"]
        if not isinstance(rows, tuple) or not all(isinstance(row, tuple) and len(row) == 3 for row in rows):
            raise ValueError(f"clutter must be a list of [angle_deg, range_m, gain], got {rows!r}")
        angles_deg, ranges_m, gains = zip(*rows, strict=True) if rows else ((), (), ())
        options["clutter"] = rbdsp.targets(np.radians(angles_deg), ranges_m, 0.0, gains)
    return rbdsp.simulate.Radio(system, **options)


@dataclasses.dataclass(frozen=True, eq=False)
class Trial:
    """One frame of a study, with its truth. `scenes` yields them.

    Attributes
    ----------
    labels : dict
        The columns that name this frame's row of the study's table, `snr_db` included.
    trial : int
        Which of that row's trials it is, counted from 0.
    system : System
        The radar.
    users : numpy.ndarray, shape (n_users,)
        The true users, as from `rbdsp.targets`. For extended users, their centres.
    pilots : numpy.ndarray of shape (n_symbols, n_subcarriers), or None
        What was sent; None for the single-carrier baselines.
    preceding : numpy.ndarray of shape (n, n_subcarriers), or None
        What was sent before the frame; None if the frame is sent in a loop.
    noise_power : float
        Of one sample.
    samples : numpy.ndarray of complex64, shape (n_symbols, n_rx, fft_size)
        Exactly what the study gives its method. A channel's last axis is n_subcarriers.
    domain : {"samples", "channel"}
        What `samples` holds.
    symbol_times_s : numpy.ndarray of shape (n_symbols,), or None
        When the symbols were sent; None if back to back.

    Examples
    --------
    >>> trial = next(rbdsp.study.scenes("overlap", trials=1))
    >>> trial.labels["overlap"], trial.users.shape, trial.samples.shape
    (0.1, (1,), (1, 1, 1439))
    """

    labels: dict[str, Any]
    trial: int
    system: System
    users: NDArray[np.void] = dataclasses.field(repr=False)
    pilots: NDArray[np.complex128] | None = dataclasses.field(repr=False)
    preceding: NDArray[np.complex128] | None = dataclasses.field(repr=False)
    noise_power: float = dataclasses.field(repr=False)
    samples: NDArray[np.complex64] = dataclasses.field(repr=False)
    domain: Domain = dataclasses.field(default="samples", repr=False)
    symbol_times_s: NDArray[np.float64] | None = dataclasses.field(default=None, repr=False)
