"""Tracks from a whole recording."""

from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp.estimate import Method
from rbdsp.track._tracker import Tracker

if TYPE_CHECKING:
    from rbdsp.hardware import Calibration
    from rbdsp.recording import Recording


class _TrackerOptions(TypedDict, total=False):
    max_speed_mps: float | None
    method: Method
    prediction: bool
    sector_size: int | None
    training_interval_s: float
    max_misses: int
    max_acceleration_mps2: float
    background: ArrayLike | None
    object_size_m: float | None
    preceding: ArrayLike | None
    confirm: int
    height_m: float
    area: ArrayLike | None
    max_hidden_s: float
    false_alarm: float
    max_targets: int
    max_range_m: float | None
    domain: Literal["samples", "channel"]
    symbol_times_s: ArrayLike | None
    reject_static: bool
    calibration: "Calibration | None"
    max_work: float | None
    delays_s: ArrayLike | None
    phases_rad: ArrayLike | None
    simd: str | None
    angle_method: Literal["anm", "root_music"]
    noise_power: float | None
    regularization: float | None


def track_recording(
    recording: "Recording", period_s: float | None = None, **options: Unpack[_TrackerOptions]
) -> NDArray[np.void]:
    """Follow the users through a recording, in which every frame has the same pilots.

    Parameters
    ----------
    recording : rbdsp.recording.Recording
        It gives the system, the pilots, the preceding symbols, and the defaults in its `settings`. Frames
        that it lost are bridged.
    period_s : float, optional
        The time from one frame to the next. The default follows from the recording's period in samples.
        Give it if the receiver paused between frames and saved them back to back, and for symbols with
        times of their own.
    **options
        Further arguments of `Tracker`, such as `max_targets`, `reject_static` and `object_size_m`.

    Returns
    -------
    ndarray, shape (n_rows,)
        A row for each track in each frame, with the fields of `Tracker.update` and with `time_s`. `frame` is
        the recording's frame number.

    Examples
    --------
    >>> system = rbdsp.System()
    >>> pilots = rbdsp.pilots.recommended(system)
    >>> path = [rbdsp.targets(1.0, 150.0 - 0.2 * frame, 20.0) for frame in range(5)]
    >>> frames = [rbdsp.simulate.echo(system, user, pilots, 1.0, 0) for user in path]
    >>> _ = rbdsp.recording.write_recording("drive", frames, system, pilots)
    >>> with rbdsp.recording.Recording("drive") as recording:
    ...     tracks = rbdsp.track.track_recording(recording, period_s=0.01)
    >>> tracks["id"], tracks["range_m"].round(1)
    (array([0, 0, 0, 0, 0]), array([150. , 149.8, 149.6, 149.4, 149.2]))
    """
    from rbdsp.recording import Recording

    if not isinstance(recording, Recording):
        raise ValueError(
            f"recording must be an open rbdsp.recording.Recording, got {type(recording).__name__}"
        )
    system, pilots = recording.system, recording.pilots
    if pilots is None:
        pilots = np.ones((recording.frame_shape[0], system.n_subcarriers), np.complex128)
    chosen: dict[str, Any] = {**recording.settings, **options}
    if period_s is None:
        if chosen.get("symbol_times_s") is not None and recording.cp == "removed":
            raise ValueError(
                "period_s is needed, since the symbols' times do not say when the next frame begins"
            )
        n_removed = len(pilots) * system.cp_fraction * system.fft_size * (recording.cp == "removed")
        period_s = (recording.period_samples + n_removed) / system.sample_rate_hz
        if recording.domain == "channel":
            period_s = recording.period_samples / system.n_subcarriers * system.symbol_s
    if system.model == "physical":
        chosen.setdefault("preceding", recording.preceding)
    tracker = Tracker(system, pilots, period_s, fixed_pilots=True, **chosen)
    if "max_speed_mps" not in options and (recording.max_speed_mps or 0) > tracker.max_speed_mps:
        tracker = Tracker(system, pilots, period_s, recording.max_speed_mps, fixed_pilots=True, **chosen)
    return np.concatenate(list(tracker.follow(recording.blocks())))
