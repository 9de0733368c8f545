"""Section IV-C: tracking by switching subcarriers."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import pilot_grid, positive_number, whole_number
from rbdsp._model.system import System, require_paper_arrays
from rbdsp._model.targets import TARGET_DTYPE, checked_targets

_ROW_DTYPE = np.dtype([("id", "i8"), *TARGET_DTYPE.descr, ("frame", "i8")])


class SectorTracker:
    """The paper's tracking: light a sector around each user's last angle, estimate, and hold the result.

    It has no filter, and it never trains again after the first frame, so a lost user stays lost.
    `rbdsp.track.closed_loop` takes it in place of a `Tracker`.

    Parameters
    ----------
    system : System
        The radar.
    method : callable
        `sa1o`, `sa2o`, `ma1o`, or your own function with their signature.
    n_users : int
        How many users there are.
    pilots : array_like of complex, shape (n_symbols, n_subcarriers), optional
        The training frame. The default is one symbol of ones; `sa2o` needs two.
    period_s : float
        The time between frames.
    sector_size : int
        Subcarriers for each user, centred on the one that points at it.

    Examples
    --------
    >>> system = rbdsp.System()
    >>> tracker = rbdsp.paper.SectorTracker(system, rbdsp.paper.sa1o, n_users=1)
    >>> users = tracker.update(rbdsp.simulate.echo(system, rbdsp.targets(1.0, 150), tracker.next_pilots()))
    >>> int(np.count_nonzero(tracker.next_pilots())), tracker.predict([0.0, 0.005])["angle_rad"].round(2)
    (21, array([[1.], [1.]]))
    """

    def __init__(
        self,
        system: System,
        method: Callable[..., NDArray[np.void]],
        n_users: int,
        pilots: ArrayLike | None = None,
        *,
        period_s: float = 0.01,
        sector_size: int = 21,
    ) -> None:
        if not isinstance(system, System):
            raise ValueError(f"system must be an rbdsp.System, got {type(system).__name__}")
        require_paper_arrays(system, "SectorTracker")
        if not callable(method):
            raise ValueError(f"method must be a function such as rbdsp.paper.sa1o, got {method!r}")
        self.system, self.period_s = system, positive_number("period_s", period_s)
        self._method, self._n_users = method, whole_number("n_users", n_users, 1)
        self._pilots = pilot_grid(pilots, system.n_subcarriers)
        self._sector_size = whole_number("sector_size", sector_size, 3)
        self._users = np.empty(0, _ROW_DTYPE)

    def next_pilots(self) -> NDArray[np.complex128]:
        """What to transmit now.

        Returns
        -------
        numpy.ndarray, shape (n_symbols, n_subcarriers)
            Every pilot at first, and afterwards zeros outside the users' sectors.
        """
        if not len(self._users):
            return self._pilots.copy()
        firsts = np.rint(self.system.subcarrier_at(self._users["angle_rad"])) - self._sector_size // 2
        offsets = np.arange(self.system.n_subcarriers) - firsts[:, None]
        return self._pilots * ((offsets >= 0) & (offsets < self._sector_size)).any(axis=0)

    def update(self, samples: ArrayLike) -> NDArray[np.void]:
        """Estimates the users from the echo of `next_pilots()`.

        Parameters
        ----------
        samples : array_like of complex, shape (n_symbols, n_rx, fft_size)
            The frame without its cyclic prefixes.

        Returns
        -------
        numpy.ndarray, shape (n_users,)
            The fields of `rbdsp.targets`, and an `id` that is the rank in angle.
        """
        found = self._method(self.system, samples, self.next_pilots(), self._n_users)
        found = np.sort(checked_targets(found, "the method's result"), order="angle_rad")
        self._users = np.array([(rank, *user, 0) for rank, user in enumerate(found.tolist())], _ROW_DTYPE)
        return self._users.copy()

    def predict(self, dt_s: ArrayLike) -> NDArray[np.void]:
        """The users of the last update, unchanged: the paper holds an angle for a whole frame.

        Parameters
        ----------
        dt_s : array_like
            Times since that update, in seconds.

        Returns
        -------
        numpy.ndarray, shape (*dt_s.shape, n_users)
            The rows of `update` for each time.
        """
        return np.tile(self._users, (*np.shape(dt_s), 1))
