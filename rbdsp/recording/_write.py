"""Writes SigMF that describes itself."""

import contextlib
import errno
import hashlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._checks import pilot_grid, positive_number
from rbdsp._system import System
from rbdsp._text import FilePath
from rbdsp._text.decoding import MAX_TEXT_BYTES
from rbdsp._version import __version__
from rbdsp.recording import _namespace
from rbdsp.recording._framing import Framing
from rbdsp.recording._sigmf_bundles import DATA, META
from rbdsp.recording._source import Description


def recording_paths(path: FilePath) -> tuple[Path, Path]:
    """The metadata and the data file, from either of them or from their common stem."""
    path = Path(path)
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
) -> Path:
    """Write `path`.sigmf-data and `path`.sigmf-meta, with the system and pilots in it. Returns the latter.

    `frames` is (n_frames, n_symbols, n_rx, fft_size) without the CP, one frame, or an iterator over either.
    Pilots of None are all ones. Raises FileExistsError unless `overwrite` is set; a failure leaves
    existing files as they were.
    """
    if not isinstance(system, System):
        raise ValueError(f"system must be an rbdsp.System, got {type(system).__name__}")
    grid = None if pilots is None else pilot_grid(pilots, system.n_subcarriers)
    speed_mps = None if max_speed_mps is None else positive_number("max_speed_mps", max_speed_mps)
    meta_path, data_path = recording_paths(path)
    for target in (meta_path, data_path):
        if not overwrite and os.path.lexists(target):
            raise FileExistsError(errno.EEXIST, "exists; overwrite=True replaces it", str(target))
    if not meta_path.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "no such folder", str(meta_path.parent))

    digest, n_frames = hashlib.sha512(), 0
    with _replacing(meta_path) as meta_draft, _replacing(data_path) as data_draft:
        with data_draft.open("xb") as file:
            for block in frames if isinstance(frames, Iterator) else [frames]:
                samples = _checked_block(block, system, None if grid is None else len(grid))
                if grid is None:
                    grid = pilot_grid(None, system.n_subcarriers, samples.shape[1])
                for frame in samples:
                    data = frame.transpose(0, 2, 1).astype("<c8").tobytes()  # channels interleave
                    file.write(data)
                    digest.update(data)
                n_frames += len(samples)
        if not n_frames:
            raise ValueError("frames must hold at least one frame, got none")
        description = Description(system=system, pilots=grid, cp="removed", max_speed_mps=speed_mps)
        meta_draft.write_text(_metadata(system, description, digest.hexdigest()), encoding="utf-8")
    return meta_path


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _checked_block(block: object, system: System, n_symbols: int | None) -> NDArray:
    samples = np.asarray(block)
    came = samples.shape
    if samples.dtype.kind != "c":
        raise ValueError(f"frames must be complex, got dtype {samples.dtype}")
    samples = samples[np.newaxis] if samples.ndim == 3 else samples
    if samples.ndim != 4 or samples.shape[1:] != (
        n_symbols or samples.shape[1],
        system.n_rx,
        system.fft_size,
    ):
        wanted = f"(n_frames, {n_symbols or 'n_symbols'}, {system.n_rx}, {system.fft_size})"
        raise ValueError(f"frames must have shape {wanted}, got {came}")
    Framing.of(system, samples.shape[1], "removed")  # refuses a frame too large to read back
    return samples


def _metadata(system: System, description: Description, sha512: str) -> str:
    import jsonschema
    import sigmf

    recording = sigmf.SigMFFile(
        global_info={
            "core:datatype": "cf32_le",
            "core:sample_rate": system.sample_rate_hz,
            "core:num_channels": system.n_rx,
            "core:sha512": sha512,
            "core:recorder": f"rbdsp {__version__}",
            "core:description": "Rainbow-beam radar echo: frames back to back, cyclic prefix removed",
            **_namespace.to_fields(description),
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
    if len(text) > MAX_TEXT_BYTES:
        raise ValueError(f"the pilots take the metadata past its limit of {MAX_TEXT_BYTES >> 20} MiB")
    return str(text)
