"""Prints pip requirements that pin each package that builds or runs rbdsp to its declared minimum.

The arguments name extras to include.
"""

import re
import sys
import tomllib
from pathlib import Path

declared = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
requirements = [*declared["build-system"]["requires"], *declared["project"]["dependencies"]]
for extra in sys.argv[1:]:
    requirements += declared["project"]["optional-dependencies"][extra]
for requirement in requirements:
    minimum = re.fullmatch(r"([\w\[\]-]+)>=([\d.]+)(,<[\d.]+)?", requirement)
    if minimum is None:
        raise SystemExit(f"{requirement} must declare its minimum version with >=")
    print(f"{minimum[1]}=={minimum[2]}")
