"""What a study sends, and the receiver that it tries: an estimator, a baseline or a user's function."""

import dataclasses
import functools
import hashlib
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

import rbdsp
from rbdsp._model.system import Domain, System
from rbdsp._model.targets import ESTIMATE_DTYPE
from rbdsp.study import _knowledge
from rbdsp.study._scenes import Options, built_radio
from rbdsp.study._scoring import FIELDS
from rbdsp.study._user_method import UserMethod

ESTIMATORS = ("ml", "sa1o", "sa2o", "ma1o")
BASELINES = ("sasc", "masc")
PILOT_NAMES = ("ones", "qpsk", "recommended")

_BACKGROUND_FRAMES = 16  # free of noise; they average the oscillator's phase noise


@dataclasses.dataclass(frozen=True)
class Scheme:
    method: str | UserMethod = "ml"
    pilots: str | bytes = "ones"  # a name, or a complex128 grid
    n_symbols: int = 1
    options: Options = ()  # keyword arguments of the receiver
    preceding: bytes | None = None  # a complex128 grid; None is a looped frame
    knows_transmitter: bool = False
    calibration: _knowledge.Choice = False
    background: bool = False
    object_size_m: float | None = None
    domain: Domain = "samples"
    symbol_times_s: tuple[float, ...] | None = None

    def pilot_grid(self, system: System) -> NDArray:
        if isinstance(self.pilots, bytes):
            return np.frombuffer(self.pilots, np.complex128).reshape(self.n_symbols, -1)
        return getattr(rbdsp.pilots, self.pilots)(system, self.n_symbols)

    def sent(self, system: System) -> dict[str, Any]:
        """The keyword arguments that tell a simulator, a bound or an estimator what is transmitted."""
        sent: dict[str, Any] = {"pilots": self.pilot_grid(system)}
        if self.domain != "samples":
            sent["domain"] = self.domain
        if self.symbol_times_s is not None:
            sent["symbol_times_s"] = np.array(self.symbol_times_s)
        if self.preceding is not None:
            sent["preceding"] = np.frombuffer(self.preceding, np.complex128).reshape(-1, system.n_subcarriers)
        return sent

    def receiver(self, system: System, faults: Options | None = None) -> Any:
        """Made once for each thread, because planning costs as much as hundreds of frames."""
        if isinstance(self.method, UserMethod):
            return _FunctionReceiver(self.method, system, self.sent(system), self._keywords(system, faults))
        return _receiver(self, system, faults, threading.get_ident())

    def _keywords(self, system: System, faults: Options | None) -> dict[str, Any]:
        """The options, and what the receiver is told about the radio."""
        keywords = dict(self.options)
        radio = None if faults is None else built_radio(system, faults)
        if self.calibration:
            keywords["calibration"] = _knowledge.calibration(self.calibration, radio, dict(faults or ()))
        if radio is None:
            return keywords
        if self.knows_transmitter:
            keywords |= {"delays_s": radio.delays_s, "phases_rad": radio.phases_rad}
        if self.background:
            nobody, sent = rbdsp.targets([], []), self.sent(system)
            frames = (radio.echo(nobody, rng=seed, **sent) for seed in range(_BACKGROUND_FRAMES))
            keywords["background"] = (sum(frames, np.complex128(0)) / _BACKGROUND_FRAMES).astype(np.complex64)
        return keywords

    def describe(self) -> dict[str, Any]:
        chosen = {
            field.name: value
            for field in dataclasses.fields(self)
            if field.name != "options" and (value := getattr(self, field.name)) != field.default
        }
        fields = {"method": "ml", "pilots": "ones", "n_symbols": 1} | chosen
        if isinstance(self.method, UserMethod):
            fields |= {"method": self.method.name, "method_code": self.method.digest}
        for key, value in fields.items():
            if isinstance(value, _knowledge.Stored):
                fields[key] = value.digest
            elif isinstance(value, bytes):
                fields[key] = f"sha256:{hashlib.sha256(value).hexdigest()}"
        return fields | dict(self.options)


@functools.lru_cache(maxsize=32)
def _receiver(scheme: Scheme, system: System, faults: Options | None, _thread: int) -> Any:
    keywords = scheme._keywords(system, faults)
    if scheme.method not in BASELINES:
        return rbdsp.estimate.Estimator(
            system, **{"method": scheme.method, **scheme.sent(system), **keywords}
        )
    if (scheme.method == "sasc") != (system.n_rx == 1):
        raise ValueError(f"sasc needs n_rx = 1 and masc more, got {scheme.method} with n_rx = {system.n_rx}")
    return rbdsp.baselines.BeamSweep(system, **keywords)


class _FunctionReceiver:
    """Gives a user's function an estimator's `batch`."""

    def __init__(self, method: UserMethod, system: System, sent: dict, keywords: dict[str, Any]) -> None:
        self._name, self._system, self._pilots = method.name, system, sent["pilots"]
        keywords = keywords | {key: sent[key] for key in sent if key != "pilots" and method.takes(key)}
        self._function: Callable[..., Any] = functools.partial(method.function, **keywords)

    def batch(self, frames: NDArray, n_targets: int | None) -> NDArray[np.void]:
        return np.concatenate([self._estimate(index, frame, n_targets) for index, frame in enumerate(frames)])

    def _estimate(self, index: int, frame: NDArray, n_targets: int | None) -> NDArray[np.void]:
        try:
            # Copies, so that a function that works in place spoils no later frame.
            returned = self._function(self._system, frame.copy(), self._pilots.copy(), n_targets)
        except Exception as error:
            raise ValueError(f"method {self._name} raised {type(error).__name__}: {error}") from error
        names = getattr(getattr(returned, "dtype", None), "names", None) or ()
        if not set(FIELDS) <= set(names):
            raise ValueError(
                f"method {self._name} must return an array from rbdsp.targets(...), got {returned!r:.60}"
            )
        found = np.zeros(returned.size, ESTIMATE_DTYPE)
        for name in set(names) & set(ESTIMATE_DTYPE.names or ()):
            found[name] = np.ravel(returned[name])
        for name in FIELDS:
            if not np.isfinite(found[name]).all():
                raise ValueError(
                    f"method {self._name} returned {name} = {found[name]}; leave out a missed user"
                )
        found["frame"] = index
        return found
