"""`rbdsp design`: a system file, with the limits that follow from it."""

import math
from pathlib import Path
from typing import Any

import click

from rbdsp._cli import options, printable
from rbdsp._cli.hardware_file import write_settings
from rbdsp._system import System
from rbdsp._system_file import coverage_in_radians, system_toml


@click.command(short_help="Choose a system, and print it with its limits.")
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
@options.system
@click.option("--out", type=options.OUTPUT_FILE, help="Also save the system file here.")
@click.option("--hardware", type=options.OUTPUT_FILE, help="Save each antenna's delay and phase as CSV.")
@options.force
def command(
    overlap: float | None,
    coverage: tuple[float, float] | None,
    system: System | None,
    out: Path | None,
    hardware: Path | None,
    force: bool,
    **fields: Any,
) -> None:
    """Print a system file, with its resolution and limits as comments.

    With --system, that file's values stand wherever no option is given, its subcarrier count included.
    """
    options.refuse_overwrite(*filter(None, (out, hardware)), force=force)
    if out is not None and hardware is not None and out.resolve() == hardware.resolve():
        raise ValueError(f"--out and --hardware must be two files, got {out} for both")
    fields = {name: value for name, value in fields.items() if value is not None}
    if coverage is not None:
        fields["coverage_rad"] = coverage_in_radians(coverage)
    system = _choose(system, overlap, fields)
    text = system_toml(system) + "\n" + "".join(f"# {label:<38}{value}\n" for label, value in _limits(system))
    click.echo(text, nl=False)
    if out is not None:
        out.write_text(text, encoding="utf-8")
        click.echo(printable(f"Wrote {out}"), err=True)
    if hardware is not None:
        from rbdsp.beams import hardware_settings

        write_settings(hardware, *hardware_settings(system))
        click.echo(printable(f"Wrote {hardware}"), err=True)


def _choose(base: System | None, overlap: float | None, fields: dict[str, Any]) -> System:
    if overlap is not None and "n_subcarriers" in fields:
        raise ValueError("--overlap chooses the subcarrier count; give it or --subcarriers, not both")
    if overlap is None and (base is not None or "n_subcarriers" in fields):
        return System(**fields) if base is None else base.replace(**fields)
    if base is not None:
        kept = ["carrier_hz", "spacing_hz", "n_tx", "n_rx", "cp_fraction", "coverage_rad"]
        kept += ["fft_size"] if base.fft_size != base.n_subcarriers else []
        fields = {name: getattr(base, name) for name in kept} | fields
    return System.design(0.5 if overlap is None else overlap, **fields)


def _limits(system: System) -> list[tuple[str, str]]:
    low_deg, high_deg = map(math.degrees, system.coverage_rad)
    cp_range = (
        f"{system.cp_range_m:.4g} m" if system.cp_range_m else "none: it is shorter than the delay spread"
    )
    return [
        ("coverage", f"{low_deg:g} to {high_deg:g} deg"),
        ("bandwidth", f"{system.bandwidth_hz / 1e6:.6g} MHz"),
        ("sample rate", f"{system.sample_rate_hz / 1e6:.9g} MHz"),
        ("symbol with its CP", f"{system.symbol_s * 1e6:.4g} us"),
        ("CP", f"{system.cp_s * 1e6:.4g} us, {system.cp_fraction * system.fft_size:g} samples"),
        ("delay between antennas", f"{system.delay_step_s * 1e9:.6g} ns"),
        ("delay spread", f"{system.delay_spread_s * 1e6:.4g} us"),
        ("the carrier's direction", f"{math.degrees(system.center_angle_rad):.6g} deg"),
        ("separation the paper's methods need", f"{math.degrees(system.angle_resolution_rad):.3g} deg"),
        ("range resolution", f"{system.range_resolution_m:.3g} m"),
        ("unambiguous range", f"{system.max_range_m:.4g} m"),
        ("range that the CP covers", cp_range),
        ("range limit of all-ones pilots", f"{system.all_ones_range_m:.4g} m"),
        ("far field from", f"{system.rayleigh_distance_m:.4g} m"),
        ("unambiguous speed (SA1O)", f"{system.unambiguous_speed_mps:.4g} m/s"),
    ]
