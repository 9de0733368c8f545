"""Directions of arrival on any uniform linear array.

Angles are in radians from the array's axis, so broadside is π/2. Antenna r receives a source at angle θ
times exp(−j2π·spacing·r·cos θ).
"""

from rbdsp.doa._methods import anm, root_music
from rbdsp.doa._result import AngleWarning, Directions

__all__ = ["AngleWarning", "Directions", "anm", "root_music"]
