"""Users' files: recordings in any common format, system files and pilots."""

from rbdsp._system_file import load_system, save_system
from rbdsp.recording._framing import Frames
from rbdsp.recording._pilot_file import load_pilots
from rbdsp.recording._recording import Recording
from rbdsp.recording._storage import RecordingWarning
from rbdsp.recording._write import write_recording

__all__ = [
    "Frames",
    "Recording",
    "RecordingWarning",
    "load_pilots",
    "load_system",
    "save_system",
    "write_recording",
]
