"""`rbdsp waveform`: everything that a transmitter needs."""

import hashlib
import logging
import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from rbdsp._cli import options, sending
from rbdsp._cli.hardware_file import settings_csv
from rbdsp._files.system_file import system_files, write_files
from rbdsp._model.checks import finite_number
from rbdsp._model.system import System
from rbdsp._model.warnings import ConfigurationWarning
from rbdsp._version import __version__

_log = logging.getLogger(__name__)

_FORMATS = ("sigmf", "sigmf-ci16", "cf32", "ci16")
_FORMAT_OF_SUFFIX = {
    **dict.fromkeys((".sigmf", ".sigmf-data", ".sigmf-meta"), "sigmf"),
    **dict.fromkeys((".cf32", ".fc32", ".cfile"), "cf32"),
    **dict.fromkeys((".ci16", ".sc16", ".cs16"), "ci16"),
}
_BARE_SUFFIXES = (".bin", ".dat", ".iq", ".raw")  # of headerless samples of any type
_INT16_FULL_SCALE = 32767
_MOST_HEADROOM_DB = 40  # 16-bit samples then keep about 40 dB above their rounding
_SIGMF_MAX_HZ = 1e12


@click.command(short_help="Write the samples that a radio sends in a loop, with its pilots and settings.")
@click.argument("out", type=options.OUTPUT_FILE)
@options.group(options.system, options.grid, sending.pilot_options)
@click.option(
    "--format",
    "file_format",
    type=click.Choice(_FORMATS, case_sensitive=False),
    help="SigMF of cf32 or of ci16, or bare little-endian I and Q.  [default: by OUT's suffix, else sigmf]",
)
@click.option(
    "--headroom",
    "headroom_db",
    default=3.0,
    show_default=True,
    metavar="DB",
    help="From the highest peak, between the samples too, up to full scale.",
)
@click.option(
    "--per-antenna",
    is_flag=True,
    help="Apply the delays and weights digitally, and write each transmitter's own samples: as the channels "
    "of one SigMF recording, or as the bare files OUT.0.cf32, OUT.1.cf32, ...",
)
@sending.nr_timing
@options.force
def command(
    out: Path,
    system: System | None,
    grid: str | None,
    file_format: str | None,
    headroom_db: float,
    per_antenna: bool,
    nr_timing: bool,
    force: bool,
    **rest: Any,
) -> None:
    """Write one frame with its cyclic prefixes, to be sent in a loop at the system's sample rate.

    Beside the samples go OUT.pilots.npy and OUT.system.toml for the receiver's --pilots and --system, and
    OUT.antennas.csv with each transmit antenna's delay and phase, unless --per-antenna has applied them.
    Full scale is 1 in cf32 and 32767 in ci16. The system defaults to the paper's with an FFT of 1024, and the
    pilots to the recommended ones.
    """
    from rbdsp.hardware import nr_waveform, waveform

    system = options.with_choices(system, None if system else "physical", grid)
    stem, file_format, sample_paths = _naming(out, file_format)
    headroom_db = finite_number("headroom_db", headroom_db, 0, _MOST_HEADROOM_DB)
    pilots = sending.Sending.take(rest).grid(system)
    if "symbol_times_s" in options.stored_settings():
        warnings.warn(
            "the waveform's symbols follow each other without gaps; the radio must send them at the system "
            "file's symbol_times_s",
            ConfigurationWarning,
            stacklevel=1,
        )
    make = nr_waveform if nr_timing else waveform
    rows = np.atleast_2d(make(system, pilots, per_antenna=per_antenna)).astype(np.complex128)
    scale, facts = _levels(rows, headroom_db)
    each = f" for each of {len(rows)} antennas" * per_antenna
    facts.insert(
        0, f"{rows.shape[1]} samples{each} at {system.sample_rate_hz / 1e6:.9g} MHz, to be sent in a loop"
    )
    if nr_timing:
        facts.append("with 5G NR's timing, from the start of a subframe: read the echo with --cp nr")

    is_integer, first = file_format.endswith("ci16"), sample_paths[0]
    if file_format.startswith("sigmf"):
        data = _encoded(rows.T * scale, is_integer)  # channels interleave
        files = {first: data, sample_paths[1]: _metadata(system, data, len(rows), is_integer, facts)}
    else:
        digits = len(str(len(rows) - 1))
        names = [f"{first.stem}.{index:0{digits}}{first.suffix}" for index in range(len(rows))]
        paths = map(first.with_name, names) if per_antenna else [first]
        files = {path: _encoded(row * scale, is_integer) for path, row in zip(paths, rows, strict=True)}
    files[stem.with_name(f"{stem.name}.pilots.npy")] = sending.pilots_npy(pilots)
    if not per_antenna:
        files[stem.with_name(f"{stem.name}.antennas.csv")] = settings_csv(system)
    comments = "\n# The waveform:\n" + "".join(f"# {fact}\n" for fact in facts)
    files |= system_files(
        stem.with_name(f"{stem.name}.system.toml"), system, options.stored_settings(), comments
    )

    options.refuse_overwrite(*files, force=force)
    out.parent.mkdir(parents=True, exist_ok=True)
    write_files(files, overwrite=True)
    click.echo("\n".join(facts))
    _log.info("Wrote %s", ", ".join(map(str, files)))


def _levels(rows: NDArray[np.complex128], headroom_db: float) -> tuple[float, list[str]]:
    """The one scale that all antennas share, and the levels of the antenna with the highest peak."""
    from rbdsp.hardware import papr_db

    sent = [row for row in rows if row.any()] or [rows[0]]  # papr_db explains a waveform of zeros
    ratios_db = np.array([papr_db(row) for row in sent])
    peaks_db = ratios_db + 10 * np.log10(np.mean(np.abs(sent) ** 2, axis=1))
    ratio_db, scale = ratios_db[peaks_db.argmax()], 10 ** (-(peaks_db.max() + headroom_db) / 20)
    return scale, [
        f"peak-to-average power ratio (PAPR) {ratio_db:.2f} dB",
        f"peak {-headroom_db:.2f} dBFS, mean {-ratio_db - headroom_db:.2f} dBFS",
        f"a pilot of 1 has an amplitude of {scale:.6g} of full scale",
    ]


def _naming(out: Path, file_format: str | None) -> tuple[Path, str, list[Path]]:
    """The stem of the files beside the samples, the format, and the samples' own files."""
    implied = _FORMAT_OF_SUFFIX.get(out.suffix.lower())
    if out.suffix.lower() in _BARE_SUFFIXES:
        implied = "ci16" if file_format == "ci16" else "cf32"
    file_format = file_format or implied or "sigmf"
    if implied is not None and not file_format.startswith(implied):
        raise ValueError(f"{out} is named as {implied}, but --format is {file_format}; change one of them")
    stem = out.with_suffix("") if implied else out
    if file_format.startswith("sigmf"):
        return stem, file_format, [stem.with_name(f"{stem.name}.sigmf-{part}") for part in ("data", "meta")]
    return stem, file_format, [out if implied else stem.with_name(f"{stem.name}.{file_format}")]


def _encoded(samples: NDArray[np.complex128], is_integer: bool) -> bytes:
    parts = np.ascontiguousarray(samples).view(np.float64)
    return (np.rint(parts * _INT16_FULL_SCALE).astype("<i2") if is_integer else parts.astype("<f4")).tobytes()


def _metadata(system: System, data: bytes, n_channels: int, is_integer: bool, facts: list[str]) -> bytes:
    import sigmf

    if system.sample_rate_hz > _SIGMF_MAX_HZ:
        raise ValueError("SigMF cannot describe a sample rate above 1 THz; use --format cf32 or ci16")
    description = sigmf.SigMFFile(
        global_info={
            "core:datatype": "ci16_le" if is_integer else "cf32_le",
            "core:sample_rate": system.sample_rate_hz,
            "core:num_channels": n_channels,
            "core:sha512": hashlib.sha512(data).hexdigest(),
            "core:recorder": f"rbdsp {__version__}",
            "core:description": "; ".join(
                ["Rainbow-beam transmit waveform with its cyclic prefixes", *facts]
            ),
        }
    )
    description.add_capture(
        0, {"core:frequency": system.carrier_hz} if system.carrier_hz <= _SIGMF_MAX_HZ else {}
    )
    return f"{description.dumps()}\n".encode()
