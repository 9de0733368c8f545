"""Draws the pictures of the README and the docs: python -m docs.tools.pictures [RESULTS]

RESULTS is the folder of `rbdsp study all`. Without it, the pictures of the studies are left as they are.
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import rbdsp

FOLDER = Path(__file__).resolve().parents[1] / "pictures"
FROM_STUDIES = ("snr-medians", "snr-ours", "overlap", "overlap-beams", "highway")
STYLE = {"font.size": 9, "axes.titlesize": 9, "legend.frameon": False, "grid.color": "0.9"}
LINES = ({"color": "#0072B2"}, {"color": "#D55E00", "ls": "--"})
BLUES = matplotlib.colors.LinearSegmentedColormap.from_list("blues", ["white", "#08519c"])
RAINBOW = matplotlib.colormaps["turbo_r"]


def page(width_in=6.0, height_in=2.6):
    return Figure(figsize=(width_in, height_in), layout="constrained")


def rainbow():
    """The README's picture. A small array, so that single beams and subcarriers can be seen."""
    system = rbdsp.System.design(n_tx=32)
    users = rbdsp.targets(np.radians([50, 95, 130]), [120, 210, 160], [30, -80, 5])
    colours = RAINBOW(np.linspace(0, 1, system.n_subcarriers))
    figure = page(8.6, 2.7)
    fan, spectrum = figure.subplots(1, 2, width_ratios=(1.1, 1))

    angles_rad = np.linspace(0, np.pi, 1801)
    lobes = rbdsp.beams.beampattern(system, angles_rad) / system.n_tx**2 * np.exp(1j * angles_rad)
    for lobe, colour in zip(lobes[4:-4:2], colours[4:-4:2], strict=True):
        fan.fill(lobe.real, lobe.imag, color=colour, alpha=0.6, lw=0.4)
    places = users["range_m"] / 250 * np.exp(1j * users["angle_rad"])
    for name, place in zip("ABC", places, strict=True):
        fan.text(
            place.real, place.imag, name, ha="center", va="center", bbox={"boxstyle": "circle", "fc": "w"}
        )
    fan.plot(np.linspace(-0.2, 0.2, 9), np.full(9, -0.04), "k^", ms=4)
    fan.text(0, -0.16, "Antennas behind delay lines", ha="center")
    fan.set(title="Each subcarrier points its own way", aspect="equal", xlim=(-1, 1), ylim=(-0.18, 1.02))
    fan.set_axis_off()

    samples = rbdsp.simulate.echo(system, users, rbdsp.pilots.recommended(system), 10.0, 0)[0, 0]
    to_lowest = np.exp(2j * np.pi * system.carrier_index * np.arange(system.fft_size) / system.fft_size)
    level = np.abs(np.fft.fft(samples * to_lowest))
    spectrum.bar(np.arange(system.n_subcarriers), level / level.max(), color=colours)
    for name, angle_rad in zip("ABC", users["angle_rad"], strict=True):
        spectrum.text(
            system.subcarrier_at(angle_rad), 1.05, f"{name}: {np.degrees(angle_rad):.0f}°", ha="center"
        )
    spectrum.set(title="So the echo's spectrum shows the angles", ylim=(0, 1.18), xmargin=0.01)
    spectrum.set(xlabel="Subcarrier", ylabel="Relative amplitude")
    return figure


def pilots():
    """Why all-ones pilots lose velocity."""
    system = rbdsp.System()
    # The bound also varies within one sample of range, so each point is the rms over that.
    ranges_m = np.arange(20, 620, 5)[:, None] + system.range_resolution_m * np.arange(4) / 4
    panel = page().subplots()
    for name, words, line in zip(("ones", "recommended"), ("All-ones", "Recommended"), LINES, strict=True):
        sent = getattr(rbdsp.pilots, name)(system)
        bounds = [
            rbdsp.bounds.crb(system, rbdsp.targets(1.2, each, 30), sent, 100.0) for each in ranges_m.flat
        ]
        variances = np.concatenate(bounds)["velocity_mps"].reshape(ranges_m.shape) ** 2
        panel.semilogy(ranges_m[:, 0], variances.mean(axis=1) ** 0.5, label=f"{words} pilots", **line)
    panel.set(title="One symbol on one antenna, Table I at −20 dB", xlabel="Range (m)")
    panel.set(ylabel="Bound on velocity (m/s)")
    panel.grid()
    panel.legend()
    return panel.figure


def squint():
    """What delay lines do for a communication beam."""
    plan, angle_rad = rbdsp.comm.BandPlan(rbdsp.System()), np.radians(27)
    precoders = {
        "Phase shifters and delay lines": lambda user: rbdsp.comm.squint_free_precoder(plan, user, angle_rad),
        "Phase shifters alone": lambda _: rbdsp.comm.phase_only_precoder(plan, angle_rad),
    }
    panel = page().subplots()
    offsets_hz = np.concatenate([plan.subcarrier_hz(user) for user in range(6)])
    for (words, precoder), line in zip(precoders.items(), LINES, strict=True):
        rates = [
            rbdsp.comm.rate(rbdsp.comm.Channel(plan, user, angle_rad), precoder(user)) for user in range(6)
        ]
        panel.plot(offsets_hz / 1e6, np.concatenate(rates), label=words, **line)
    panel.set(title="Six users' blocks, each with a line of sight at 27°", ylim=(10, 16.4))
    panel.set(xlabel="Offset from the carrier (MHz)", ylabel="Rate (bit/s/Hz)")
    panel.grid()
    panel.legend()
    return panel.figure


def array_kind(system, frame, pilots, users, found, layout):
    beams, scene = page(7.0, 2.2).subplots(1, 2)
    angles_deg = np.linspace(*np.degrees(system.coverage_rad), 241)
    gains = np.linalg.norm(rbdsp.beams.response(system, np.radians(angles_deg)), axis=1).T
    beams.pcolormesh(
        angles_deg,
        system.subcarrier_hz / 1e6,
        gains,
        cmap=BLUES,
        vmin=0,
        vmax=max(gains.max(), 2 * gains.mean()),
    )
    beams.set(xlabel="Angle (°)", ylabel="Offset (MHz)")
    maps = rbdsp.maps.power_maps(system, frame, pilots, max_range_m=60, max_speed_mps=40, **layout)
    scene.pcolormesh(np.degrees(maps.angle_rad), maps.range_m, maps.range_angle**0.5, cmap=BLUES, vmin=0)
    scene.plot(np.degrees(users["angle_rad"]), users["range_m"], "o", ms=10, mfc="white", mec="black")
    scene.plot(np.degrees(found["angle_rad"]), found["range_m"], "+", ms=7, mew=1.5, color="#D55E00")
    scene.set(xlabel="Angle (°)", ylabel="Range (m)")
    return scene.figure


def array_pictures():
    """(name, figure) for the page on arrays, from what its own examples leave behind."""
    text = (FOLDER.parent / "arrays.md").read_text(encoding="utf-8")
    names = {"layout": {}}
    for code, name in re.findall(
        r"^```python\n(.*?)^```|\(pictures/(array-[\w-]+)\.png\)", text, re.M | re.S
    ):
        if name == "array-assessment":
            digital = rbdsp.recording.load_system("digital.toml")
            yield name, rbdsp.design.assess(digital, max_range_m=60).figure()
            return
        if code:
            exec(code, names)
        else:
            yield (
                name,
                array_kind(
                    *(names[key] for key in ("system", "frame", "pilots", "users", "found", "layout"))
                ),
            )


def save_small(source, name, width=1000):
    """With a palette, which takes a quarter of the bytes."""
    image = Image.open(source).convert("RGB")
    image.thumbnail((width, 2 * width), Image.Resampling.LANCZOS)
    image.quantize(128, Image.Quantize.FASTOCTREE).save(FOLDER / f"{name}.png", optimize=True)


def main(results=None):
    with matplotlib.rc_context(STYLE), tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, figure in [
            *((draw.__name__, draw()) for draw in (rainbow, pilots, squint)),
            *array_pictures(),
        ]:
            figure.savefig(drawn := io.BytesIO(), format="png", dpi=115)
            save_small(drawn, name)
    for name in FROM_STUDIES if results else ():
        save_small(Path(results) / f"{name}.png", name)


if __name__ == "__main__":
    main(*sys.argv[1:])
