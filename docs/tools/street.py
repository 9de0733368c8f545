"""Draws the picture of a street: python -m docs.tools.street"""

import io

import matplotlib
import numpy as np
from matplotlib.patches import Rectangle

import rbdsp
from docs.tools.pictures import STYLE, page, save_small
from rbdsp.track import Tracker, plot_ground
from tests.track.streets import PERIOD_S, RADAR, Traffic

N_FRAMES = 112


def main():
    rng = np.random.default_rng(0)
    traffic, pilots = Traffic.random(rng), np.repeat(rbdsp.pilots.recommended(RADAR), 64, axis=0)
    tracker = Tracker(
        RADAR,
        pilots,
        PERIOD_S,
        30,
        fixed_pilots=True,
        max_targets=32,
        max_range_m=50,
        object_size_m=5,
        confirm=3,
    )
    frames = (
        rbdsp.simulate.echo(RADAR, traffic.points(frame), pilots, 1.0, rng) for frame in range(N_FRAMES)
    )
    rows = np.concatenate([tracker.update(samples) for samples in frames])
    cars_m = traffic.centres_m[N_FRAMES - 1, :2]
    with matplotlib.rc_context(STYLE):
        axes = page(5.6, 3.6).add_subplot()
        axes.axhspan(cars_m[0].imag - 2, cars_m[1].imag + 2, color="0.88", zorder=0)
        axes.axhline(cars_m.imag.mean(), color="white", dashes=(6, 6), zorder=0.2)
        for car_m in cars_m:
            axes.add_patch(
                Rectangle((car_m.real - 2.2, car_m.imag - 0.9), 4.4, 1.8, color="0.65", zorder=0.5)
            )
        figure = plot_ground(rows, beamwidth_rad=1.8 / RADAR.n_tx, axes=axes)
        figure.savefig(drawn := io.BytesIO(), format="png", dpi=115)
    save_small(drawn, "street")


if __name__ == "__main__":
    main()
