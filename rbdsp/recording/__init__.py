"""Users' files: recordings in any common format, system files and pilots."""

from rbdsp._files.settings import Settings
from rbdsp._files.system_file import load_settings, load_system, save_system
from rbdsp._samples.framing import Frames
from rbdsp._samples.report import RecordingWarning
from rbdsp.recording._pilot_file import load_pilots
from rbdsp.recording._reader import SampleBlock, SampleReader
from rbdsp.recording._recording import Recording
from rbdsp.recording._symbol_times import load_symbol_times
from rbdsp.recording._write import recording_paths, write_recording

SampleStream = SampleReader  # its first name

__all__ = [
    "Frames",
    "Recording",
    "RecordingWarning",
    "SampleBlock",
    "SampleReader",
    "SampleStream",
    "Settings",
    "load_pilots",
    "load_settings",
    "load_symbol_times",
    "load_system",
    "recording_paths",
    "save_system",
    "write_recording",
]
