"""Scenes given as propagation paths, which yield both the radar's echo and the users' channels."""

from rbdsp.multipath._loop import closed_loop
from rbdsp.multipath._result import BeamResult
from rbdsp.multipath._scene import PATH_DTYPE, Scene
from rbdsp.multipath._scene_file import load_scene
from rbdsp.multipath._street import Street

__all__ = ["PATH_DTYPE", "BeamResult", "Scene", "Street", "closed_loop", "load_scene"]
