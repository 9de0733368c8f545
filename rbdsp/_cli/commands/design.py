"""`rbdsp design`: a system file, with the limits that follow from it."""

import bisect
import dataclasses
import io
import itertools
import logging
import math
import textwrap
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click
from numpy.typing import NDArray

from rbdsp._cli import options
from rbdsp._cli.hardware_file import settings_csv
from rbdsp._cli.requirements import Requirements, count_to_cover, count_to_fill, count_within
from rbdsp._files.system_file import coverage_in_radians, system_files, write_files
from rbdsp._model.system import System
from rbdsp._model.warnings import ConfigurationWarning
from rbdsp.hardware import detection_range_m, nr_system, radio_fft_size

if TYPE_CHECKING:
    from rbdsp.design import Assessment

_log = logging.getLogger(__name__)

_COMMENT_WIDTH = 108
_PICTURE_FORMATS = ("png", "svg", "pdf")
_LEAST_OCCUPANCY = 1 / 4  # of the FFT's bins; below it, a radio's bandwidth is mostly unused
_BUDGET_SYMBOLS = (1, 4, 16, 64, 256, 1024, 4096)
_BUDGET_OPTIONS = ("power_w", "rcs_m2", "noise_figure_db", "element_gain_db")


@click.command(short_help="Choose a system or judge an array, and print it with its limits.")
@click.option(
    "--nr",
    "--numerology",
    "nr_name",
    metavar="NAME",
    help="Start from a 5G NR carrier, named by spacing and channel: 120khz-100mhz, mu1-40mhz, ...",
)
@click.option("--bandwidth", "bandwidth_hz", type=float, metavar="HZ", help="The band to fill.")
@click.option("--range", "--max-range", "range_m", type=float, metavar="M", help="The farthest user to see.")
@click.option(
    "--speed", "--max-speed", "speed_mps", type=float, metavar="M/S", help="The fastest user to see."
)
@click.option(
    "--overlap",
    type=float,
    metavar="EPSILON",
    help="Choose the subcarrier count so that two beams of at least (1 − EPSILON) of the full gain cover "
    "every angle.  [default: 0.5]",
)
@click.option("--subcarriers", "n_subcarriers", type=int, metavar="M", help="Fix the count instead.")
@click.option("--carrier", "carrier_hz", type=float, metavar="HZ", help="[default: 100e9]")
@click.option(
    "--spacing", "spacing_hz", type=float, metavar="HZ", help="Between subcarriers.  [default: 240e3]"
)
@click.option("--n-tx", type=int, metavar="N", help="Transmit antennas.  [default: 256]")
@click.option("--n-rx", type=int, metavar="N", help="Receive antennas.  [default: 1]")
@click.option("--cp-fraction", type=float, metavar="X", help="The CP over the symbol.  [default: 0.125]")
@click.option("--coverage", type=float, nargs=2, metavar="LOW HIGH", help="In degrees.  [default: 0 180]")
@click.option(
    "--fft-size", type=int, metavar="N", help="Samples in a symbol.  [default: the subcarrier count]"
)
@options.group(options.model, options.grid, options.system)
@click.option(
    "--power", "power_w", type=float, metavar="W", help="Of all antennas together. Adds the link budget."
)
@click.option(
    "--rcs", "--cross-section", "rcs_m2", type=float, metavar="M2", help="The user's.  [default: 10]"
)
@click.option(
    "--noise-figure", "noise_figure_db", type=float, metavar="DB", help="With losses.  [default: 10]"
)
@click.option(
    "--element-gain", "element_gain_db", type=float, metavar="DBI", help="Of one antenna.  [default: 0]"
)
@click.option(
    "--judge",
    is_flag=True,
    help="Add the antennas' gain, bound and ambiguities.  [default: for a system with tx or rx]",
)
@click.option("--picture", type=options.OUTPUT_FILE, help="Also draw them, as PNG, SVG or PDF.")
@click.option(
    "--max-delay",
    "max_delay_s",
    type=float,
    metavar="S",
    help="The longest delay that the hardware has. Chooses the delays and phases, and says what is lost.",
)
@click.option(
    "--snr",
    "snr_db",
    type=float,
    metavar="DB",
    help="After integration, for the bound.  [default: 30]",
)
@options.pilots
@click.option("--out", type=options.OUTPUT_FILE, help="Also save the system file here.")
@click.option("--hardware", type=options.OUTPUT_FILE, help="Save each antenna's delay and phase as CSV.")
@options.force
def command(
    nr_name: str | None,
    bandwidth_hz: float | None,
    range_m: float | None,
    speed_mps: float | None,
    overlap: float | None,
    coverage: tuple[float, float] | None,
    system: System | None,
    judge: bool,
    picture: Path | None,
    max_delay_s: float | None,
    snr_db: float | None,
    pilots: str | None,
    out: Path | None,
    hardware: Path | None,
    force: bool,
    **fields: Any,
) -> None:
    """Print a system file, with its resolution and limits as comments.

    With --bandwidth, --range or --speed, whatever no option fixes is chosen to meet them, for the physical
    model on the integer grid; a warning names each one that cannot be met. With --system or --nr, those
    values stand wherever no option is given, the subcarrier count included. Otherwise the defaults are the
    paper's. Other antennas than the paper's come from the --system file.
    """
    _check_outputs({"--out": out, "--hardware": hardware, "--picture": picture}, force)
    fields = {name: value for name, value in fields.items() if value is not None}
    if coverage is not None:
        fields["coverage_rad"] = coverage_in_radians(coverage)
    budget = {name: fields.pop(name) for name in _BUDGET_OPTIONS if name in fields}
    if budget and "power_w" not in budget:
        raise ValueError("the link budget needs --power, the watts of all transmit antennas together")
    if overlap is not None and "n_subcarriers" in fields:
        raise ValueError("--overlap chooses the subcarrier count; give it or --subcarriers, not both")
    if overlap is not None and system is not None and system.tx is not None:
        raise ValueError("--overlap is for the paper's transmit array, and this system has its own tx")
    needs = Requirements(bandwidth_hz, range_m, speed_mps, overlap)
    if nr_name is not None:
        if system is not None:
            raise ValueError("--nr and --system each give a starting point; give one of them")
        channel = {} if bandwidth_hz is None else {"bandwidth_hz": bandwidth_hz}
        system = nr_system(nr_name, **channel, **fields)
    is_chosen = needs and system is None
    system = (
        needs.best_system(fields)
        if is_chosen
        else _choose(system, overlap, None if nr_name else bandwidth_hz, fields)
    )

    findings: list[str] = []
    files: dict[Path, bytes] = {}
    is_asked = judge or (picture, max_delay_s, snr_db, pilots) != (None,) * 4
    if is_asked or system.tx or system.rx:
        searched_m = range_m or options.stored_settings().get("max_range_m")
        try:
            assessment, findings = _judged(
                system, max_delay_s, options.resolve_pilots(pilots, system), snr_db, searched_m
            )
        except ValueError as error:
            if is_asked:
                raise
            _log.info("The antennas are not judged: %s", error)
        else:
            system = assessment.system
            if picture is not None:
                assessment.figure().savefig(drawn := io.BytesIO(), format=picture.suffix[1:].lower(), dpi=110)
                files[picture] = drawn.getvalue()

    rows = _limits(system) + (_link_budget(system, budget, range_m) if budget else [])
    shortfalls = needs.shortfalls(system) if needs or nr_name else []
    shortfalls += _budget_shortfalls(system, budget, range_m)
    lines = [f"{label:<38}{value}" for label, value in rows] + findings
    lines += [f"This system cannot meet {shortfall}." for shortfall in shortfalls]
    comments = "\n" + "".join(f"# {line}".rstrip() + "\n" for line in lines)
    described = system_files(out or Path("system.toml"), system, options.stored_settings(), comments)
    if out is not None:
        files = described | files
    if hardware is not None:
        files[hardware] = settings_csv(system)
    options.refuse_overwrite(*files, force=force)
    text, *companions = described.values()
    click.echo(text.decode(), nl=False)
    if companions and out is None:
        _log.info("The files that this system names are written only with --out.")
    for shortfall in shortfalls:
        warnings.warn(f"this system cannot meet {shortfall}", ConfigurationWarning, stacklevel=1)
    if system.n_subcarriers < _LEAST_OCCUPANCY * system.fft_size:
        warnings.warn(
            f"only {system.n_subcarriers} of the FFT's {system.fft_size} bins are in use, for a range "
            f"resolution of {system.range_resolution_m:.3g} m; fill them with --subcarriers "
            f"{count_to_fill(system.fft_size)}, or start from --bandwidth or --nr",
            ConfigurationWarning,
            stacklevel=1,
        )
    write_files(files, overwrite=True)
    for path in files:
        _log.info("Wrote %s", path)


def _check_outputs(outputs: dict[str, Path | None], force: bool) -> None:
    given = {option: path for option, path in outputs.items() if path is not None}
    options.refuse_overwrite(*given.values(), force=force)
    for (one, path), (other, other_path) in itertools.combinations(given.items(), 2):
        if path.resolve() == other_path.resolve():
            raise ValueError(f"{one} and {other} must be two files, got {path} for both")
    if "--picture" in given and given["--picture"].suffix[1:].lower() not in _PICTURE_FORMATS:
        raise ValueError(f"--picture must end in .png, .svg or .pdf, got {given['--picture']}")


def _judged(
    system: System,
    max_delay_s: float | None,
    pilots: NDArray | None,
    snr_db: float | None,
    range_m: float | None,
) -> tuple["Assessment", list[str]]:
    """The assessment of the system, or of the one proposed for it, and the lines that tell of it."""
    from rbdsp.design import assess, propose

    conditions: dict[str, Any] = {"max_range_m": range_m} | ({} if snr_db is None else {"snr_db": snr_db})
    proposal = None if max_delay_s is None else propose(system, max_delay_s, pilots, **conditions)
    assessment = assess(system, pilots, **conditions) if proposal is None else proposal.limited
    paragraphs = f"\n{assessment}" + ("" if proposal is None else f"\n\n{proposal}")
    return assessment, [
        line
        for paragraph in paragraphs.split("\n")
        for line in textwrap.wrap(paragraph, _COMMENT_WIDTH, subsequent_indent="  ") or [""]
    ]


def _choose(
    base: System | None, overlap: float | None, bandwidth_hz: float | None, fields: dict[str, Any]
) -> System:
    """The base or the paper's system with `fields`. Its count stands unless an option chooses another."""
    given = set(fields)
    if base is not None:
        kept = dataclasses.asdict(base)
        if base.fft_size == base.n_subcarriers:
            del kept["fft_size"]  # it follows the count
        fields = kept | fields
    if "n_subcarriers" not in given and bandwidth_hz is not None:
        fields["n_subcarriers"] = count_within(bandwidth_hz, fields["spacing_hz"])
    elif overlap is not None or "n_subcarriers" not in fields:
        fields["n_subcarriers"] = count_to_cover(overlap, fields)
    if fields.get("model") == "physical" and "fft_size" not in fields:
        fields["fft_size"] = radio_fft_size(fields["n_subcarriers"])
    return System(**fields)


def _link_budget(system: System, budget: dict[str, float], needed_m: float | None) -> list[tuple[str, str]]:
    rows = [("", ""), ("detection range", "90% found, 1e-4 false alarms a frame")]
    for n_symbols in _BUDGET_SYMBOLS:
        range_m = detection_range_m(system, n_symbols, **budget)
        wraps = f" (ranges wrap at {system.max_range_m:.4g} m)" if range_m > system.max_range_m else ""
        label = f"{n_symbols:6d} symbol{'s' * (n_symbols > 1)}, {n_symbols * system.symbol_s * 1e3:.3g} ms"
        rows.append((label, f"{range_m:.4g} m{wraps}"))
    if needed_m is not None and needed_m <= range_m:
        counts = range(1, _BUDGET_SYMBOLS[-1] + 1)
        least = bisect.bisect_left(counts, needed_m, key=lambda n: detection_range_m(system, n, **budget))
        rows.append((f"symbols needed for {needed_m:g} m", str(counts[least])))
    return rows


def _budget_shortfalls(system: System, budget: dict[str, float], range_m: float | None) -> list[str]:
    if not budget or range_m is None:
        return []
    reach_m = detection_range_m(system, _BUDGET_SYMBOLS[-1], **budget)
    if reach_m >= range_m:
        return []
    return [
        f"a range of {range_m:g} m at this power: {_BUDGET_SYMBOLS[-1]} symbols reach {reach_m:.4g} m, "
        f"and it takes {40 * (math.log10(range_m) - math.log10(max(reach_m, 1e-300))):.1f} dB more"
    ]


def _grid(system: System) -> str:
    first, last = (system.subcarrier_hz[[0, -1]] / system.spacing_hz).tolist()
    span = f"{first:.9g} to {last:.9g} spacings from the carrier"
    if system.n_subcarriers % 2:
        return f"{span} (an odd count: both grids agree)"
    if system.grid == "integer":
        return f"integer, {span}, as in a plain FFT"
    return f"centered, {span}; a plain FFT needs --grid integer"


def _limits(system: System) -> list[tuple[str, str]]:
    low_deg, high_deg = map(math.degrees, system.coverage_rad)
    cp_range = (
        f"{system.cp_range_m:.4g} m" if system.cp_range_m else "none: it is shorter than the delay spread"
    )
    is_papers = system.tx is None and system.rx is None
    rows: list[tuple[str, str | Literal[False]]] = [
        ("coverage", f"{low_deg:g} to {high_deg:g} deg"),
        ("subcarrier grid", _grid(system)),
        ("bandwidth", f"{system.bandwidth_hz / 1e6:.6g} MHz"),
        ("sample rate", f"{system.sample_rate_hz / 1e6:.9g} MHz"),
        ("symbol with its CP", f"{system.symbol_s * 1e6:.4g} us"),
        ("CP", f"{system.cp_s * 1e6:.4g} us, {system.cp_fraction * system.fft_size:g} samples"),
        ("delay between antennas", not system.tx and f"{system.delay_step_s * 1e9:.6g} ns"),
        ("delay spread", f"{system.delay_spread_s * 1e6:.4g} us"),
        ("the carrier's direction", not system.tx and f"{math.degrees(system.center_angle_rad):.6g} deg"),
        (
            "separation the paper's methods need",
            is_papers and f"{math.degrees(system.angle_resolution_rad):.3g} deg",
        ),
        ("range resolution", f"{system.range_resolution_m:.3g} m"),
        ("unambiguous range", f"{system.max_range_m:.4g} m"),
        ("range that the CP covers", cp_range),
        ("range limit of all-ones pilots", not system.tx and f"{system.all_ones_range_m:.4g} m"),
        ("far field from", f"{system.rayleigh_distance_m:.4g} m"),
        ("unambiguous speed (SA1O)", is_papers and f"{system.unambiguous_speed_mps:.4g} m/s"),
    ]
    return [(label, value) for label, value in rows if value]
