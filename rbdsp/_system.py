"""Pickles of released versions name this module."""

from rbdsp._model.system import System

__all__ = ["System"]
