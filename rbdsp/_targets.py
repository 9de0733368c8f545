"""Pickles of released versions name this module."""

from rbdsp._model.targets import Flag

__all__ = ["Flag"]
