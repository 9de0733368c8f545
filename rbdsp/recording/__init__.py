"""Users' files: recordings, system files and pilots."""

from rbdsp._system_file import load_system, save_system

__all__ = ["load_system", "save_system"]
