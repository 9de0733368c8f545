"""`rbdsp waveform`: everything that a transmitter needs."""

import hashlib
import math
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from rbdsp._cli import options, printable, sending
from rbdsp._cli.hardware_file import write_settings
from rbdsp._files.output import output_file, write_text
from rbdsp._files.system_file import system_toml
from rbdsp._model.checks import finite_number
from rbdsp._model.system import System
from rbdsp._version import __version__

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
@options.force
def command(
    out: Path,
    system: System | None,
    grid: str | None,
    file_format: str | None,
    headroom_db: float,
    force: bool,
    **rest: Any,
) -> None:
    """Write one frame with its cyclic prefixes, to be sent in a loop at the system's sample rate.

    Beside the samples go OUT.pilots.npy and OUT.system.toml for the receiver's --pilots and --system, and
    OUT.antennas.csv with each transmit antenna's delay and phase. Full scale is 1 in cf32 and 32767 in ci16.
    The system defaults to the paper's with an FFT of 1024, and the pilots to the recommended ones.
    """
    from rbdsp.beams import hardware_settings
    from rbdsp.hardware import papr_db, waveform

    system = options.with_choices(system, None if system else "physical", grid)
    stem, file_format, sample_paths = _naming(out, file_format)
    beside = [
        stem.with_name(stem.name + suffix) for suffix in (".pilots.npy", ".antennas.csv", ".system.toml")
    ]
    options.refuse_overwrite(*sample_paths, *beside, force=force)
    headroom_db = finite_number("headroom_db", headroom_db, 0, _MOST_HEADROOM_DB)
    pilots = sending.Sending.take(rest).grid(system)
    samples = waveform(system, pilots).astype(np.complex128)
    ratio_db = papr_db(samples)
    scale = 10 ** (-(ratio_db + headroom_db) / 20) / math.sqrt(np.mean(np.abs(samples) ** 2))
    is_integer = file_format.endswith("ci16")
    data = _encoded(samples * scale, is_integer)
    facts = [
        f"{samples.size} samples at {system.sample_rate_hz / 1e6:.9g} MHz, to be sent in a loop",
        f"peak-to-average power ratio (PAPR) {ratio_db:.2f} dB",
        f"peak {-headroom_db:.2f} dBFS, mean {-ratio_db - headroom_db:.2f} dBFS",
        f"a pilot of 1 has an amplitude of {scale:.6g} of full scale",
    ]
    metadata = _metadata(system, data, is_integer, facts) if file_format.startswith("sigmf") else None

    out.parent.mkdir(parents=True, exist_ok=True)
    with output_file(sample_paths[0], binary=True) as file:
        file.write(data)
    if metadata is not None:
        write_text(sample_paths[1], metadata)
    sending.save_pilots(beside[0], pilots)
    write_settings(beside[1], *hardware_settings(system))
    write_text(
        beside[2], system_toml(system) + "\n# The waveform:\n" + "".join(f"# {fact}\n" for fact in facts)
    )
    click.echo("\n".join(facts))
    click.echo(printable(f"Wrote {', '.join(map(str, [*sample_paths, *beside]))}"), err=True)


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
    parts = samples.view(np.float64)
    return (np.rint(parts * _INT16_FULL_SCALE).astype("<i2") if is_integer else parts.astype("<f4")).tobytes()


def _metadata(system: System, data: bytes, is_integer: bool, facts: list[str]) -> str:
    import sigmf

    if system.sample_rate_hz > _SIGMF_MAX_HZ:
        raise ValueError("SigMF cannot describe a sample rate above 1 THz; use --format cf32 or ci16")
    description = sigmf.SigMFFile(
        global_info={
            "core:datatype": "ci16_le" if is_integer else "cf32_le",
            "core:sample_rate": system.sample_rate_hz,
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
    return f"{description.dumps()}\n"
