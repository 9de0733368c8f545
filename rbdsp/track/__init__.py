"""Tracking users, live or in a recording, and simulated scenarios to try it on."""

from rbdsp.track._ground_plot import plot_ground
from rbdsp.track._loop import LoopResult, closed_loop
from rbdsp.track._loop_plot import plot_loop
from rbdsp.track._native import TRACK_DTYPE
from rbdsp.track._recorded import track_recording
from rbdsp.track._track_plot import plot_tracks
from rbdsp.track._tracker import Tracker
from rbdsp.track._trajectory import SCENARIOS, Trajectory, scenario
from rbdsp.track._trajectory_file import load_trajectories

__all__ = [
    "SCENARIOS",
    "TRACK_DTYPE",
    "LoopResult",
    "Tracker",
    "Trajectory",
    "closed_loop",
    "load_trajectories",
    "plot_ground",
    "plot_loop",
    "plot_tracks",
    "scenario",
    "track_recording",
]
