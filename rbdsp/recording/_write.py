"""Writes SigMF that describes itself."""

import errno
import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._files.output import output_file, refuse_existing
from rbdsp._files.settings import Settings, checked_settings
from rbdsp._files.system_file import write_files
from rbdsp._files.text import FilePath
from rbdsp._files.text.decoding import MAX_TEXT_BYTES
from rbdsp._model.checks import one_of, pilot_grid, positive_number
from rbdsp._model.system import System
from rbdsp._samples.framing import Framing
from rbdsp._samples.report import warn
from rbdsp._version import __version__
from rbdsp.hardware import nr_samples
from rbdsp.recording import _namespace
from rbdsp.recording._settle import symbol_grid
from rbdsp.recording._sigmf_bundles import DATA, META
from rbdsp.recording._source import Description


def recording_paths(path: FilePath) -> tuple[Path, Path]:
    """Tell which files `write_recording` writes for a name.

    Parameters
    ----------
    path : str or path
        Either of the two files, or their common stem, with or without `.sigmf`.

    Returns
    -------
    metadata, data : Path

    Examples
    --------
    >>> [path.name for path in rbdsp.recording.recording_paths("run.1")]
    ['run.1.sigmf-meta', 'run.1.sigmf-data']
    """
    path = Path(path)
    if path.name in ("", ".."):
        raise ValueError(f"path must end in a name for the recording, got {str(path)!r}")
    stem = path.stem if path.suffix in (META, DATA, ".sigmf") else path.name
    return path.with_name(stem + META), path.with_name(stem + DATA)


def write_recording(
    path: FilePath,
    frames: ArrayLike | Iterator[ArrayLike],
    system: System,
    pilots: ArrayLike | None = None,
    *,
    max_speed_mps: float | None = None,
    overwrite: bool = False,
    preceding: ArrayLike | None = None,
    settings: Settings | None = None,
    cp: Literal["removed", "nr"] = "removed",
) -> Path:
    """Write frames as a SigMF recording that carries its own system and pilots.

    Parameters
    ----------
    path : str or path
        The stem of the two files, `path`.sigmf-meta and `path`.sigmf-data. `Recording` opens it by this name.
    frames : array_like or iterator
        Complex samples of shape (n_frames, n_symbols, n_rx, fft_size) without the cyclic prefix, one frame,
        or an iterator over either. In the channel domain the last axis is n_subcarriers long.
    system : System
        The radar that recorded them. An antenna's pattern goes into a further file beside the two.
    pilots : array_like, shape (n_symbols, n_subcarriers), optional
        The transmitted symbols; all ones by default. Very many go into a further file beside the two.
    max_speed_mps : float, optional
        A speed that no user exceeds.
    overwrite : bool, optional
        Replace existing files rather than raise FileExistsError. A failure leaves them as they were.
    preceding : array_like, shape (n, n_subcarriers), optional
        The symbols sent just before each frame, oldest first. None means that the frame is sent in a loop.
    settings : Settings, optional
        Options for the estimator and the tracker, such as `{"domain": "channel", "max_range_m": 65}`.
    cp : {"removed", "nr"}
        With "nr", each symbol is stored behind a copy of its end as long as 5G NR's prefix, counted from the
        start of a subframe. The frames must then carry NR's phase compensation, and `pilots` must not.

    Returns
    -------
    Path
        The metadata file.

    Examples
    --------
    >>> system = rbdsp.System()
    >>> frame = rbdsp.simulate.echo(system, rbdsp.targets(1.2, 150, 20))
    >>> rbdsp.recording.write_recording("scene", frame, system).name
    'scene.sigmf-meta'
    """
    if not isinstance(system, System):
        raise ValueError(f"system must be an rbdsp.System, got {type(system).__name__}")
    description = Description(
        system=system,
        pilots=None if pilots is None else pilot_grid(pilots, system.n_subcarriers),
        preceding=None if preceding is None else symbol_grid("preceding", preceding, system),
        cp=one_of("cp", cp, ("removed", "nr")),
        max_speed_mps=None if max_speed_mps is None else positive_number("max_speed_mps", max_speed_mps),
        settings=checked_settings(settings),
    )
    if cp == "nr" and description.settings.get("domain") == "channel":
        raise ValueError('cp="nr" is for time samples; a channel has no prefix')
    meta_path, data_path = recording_paths(path)
    if not overwrite:
        refuse_existing(meta_path)
    if not meta_path.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "no such folder", str(meta_path.parent))

    # No file takes its name until all are written.
    with output_file(data_path, binary=True, overwrite=overwrite) as data:
        sha512 = _write_samples(data, frames, system, description)
        fields, companions = _namespace.to_fields(description, meta_path.stem)
        files = {meta_path.with_name(name): contents for name, contents in companions.items()}
        write_files({meta_path: _metadata(system, fields, sha512), **files}, overwrite=overwrite)
    if Path(path) not in (meta_path, data_path) and Path(path).is_file():
        warn(f"{path} is another file, which is left as it was; open the new recording as {meta_path}")
    return meta_path


def _write_samples(
    file: IO[bytes], frames: ArrayLike | Iterator[ArrayLike], system: System, description: Description
) -> str:
    """Returns the checksum, and fills in pilots that were not given."""
    digest, n_frames = hashlib.sha512(), 0
    for block in frames if isinstance(frames, Iterator) else [frames]:
        samples = _checked_block(block, system, description)
        if description.pilots is None:
            description.pilots = pilot_grid(None, system.n_subcarriers, samples.shape[1])
        for number, frame in enumerate(samples, n_frames):
            stored = nr_samples(system, frame, number * len(frame)) if description.cp == "nr" else frame
            data = stored.swapaxes(-1, -2).astype("<c8").tobytes()  # channels interleave
            file.write(data)
            digest.update(data)
        n_frames += len(samples)
    if not n_frames:
        raise ValueError("frames must hold at least one frame, got none")
    file.flush()
    return digest.hexdigest()


def _checked_block(block: object, system: System, description: Description) -> NDArray:
    n_symbols = None if description.pilots is None else len(description.pilots)
    length = system.n_subcarriers if description.settings.get("domain") == "channel" else system.fft_size
    samples = np.asarray(block)
    came = samples.shape
    if samples.dtype.kind != "c":
        raise ValueError(f"frames must be complex, got dtype {samples.dtype}")
    samples = samples[np.newaxis] if samples.ndim == 3 else samples
    if samples.ndim != 4 or samples.shape[1:] != (n_symbols or samples.shape[1], system.n_rx, length):
        wanted = f"(n_frames, {n_symbols or 'n_symbols'}, {system.n_rx}, {length})"
        raise ValueError(f"frames must have shape {wanted}, got {came}")
    times_s = description.settings.get("symbol_times_s")
    if times_s is not None and np.size(times_s) != samples.shape[1]:
        raise ValueError(
            f"symbol_times_s has {np.size(times_s)} times for frames of {samples.shape[1]} symbols"
        )
    Framing.of(system, samples.shape[1], "removed")  # refuses a frame too large to read back
    return samples


def _metadata(system: System, fields: dict[str, Any], sha512: str) -> bytes:
    import jsonschema
    import sigmf

    contents: dict[str, Any] = {
        "core:sample_rate": system.sample_rate_hz,
        "core:description": "Rainbow-beam radar echo: frames back to back, "
        + ("with 5G NR's cyclic prefixes" if fields["rbdsp:cp"] == "nr" else "cyclic prefix removed"),
    }
    if fields.get("rbdsp:domain") == "channel":  # its values follow each other in frequency, at no rate
        contents = {"core:description": "Rainbow-beam radar channel: each symbol's subcarriers, lowest first"}
    recording = sigmf.SigMFFile(
        global_info={
            "core:datatype": "cf32_le",
            "core:num_channels": system.n_rx,
            "core:sha512": sha512,
            "core:recorder": f"rbdsp {__version__}",
            **contents,
            **fields,
        }
    )
    # SigMF's schema ends at 1 THz.
    recording.add_capture(0, {"core:frequency": system.carrier_hz} if system.carrier_hz <= 1e12 else {})
    try:
        recording.validate()
    except jsonschema.ValidationError as error:
        raise ValueError(f"SigMF cannot describe this system: {error.message[:200]}") from None
    text = recording.dumps() + "\n"
    if len(text) > MAX_TEXT_BYTES:
        text = recording.dumps(pretty=False) + "\n"
    return str(text).encode()
