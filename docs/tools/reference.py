"""Builds the API reference from the docstrings: python docs/tools/reference.py FOLDER"""

import inspect
import sys
from pathlib import Path

import pdoc

import rbdsp


def build(folder: Path) -> None:
    submodules = filter(inspect.ismodule, (getattr(rbdsp, name) for name in dir(rbdsp)))
    pdoc.render.configure(
        docformat="numpy",
        show_source=False,
        footer_text=f"rbdsp {rbdsp.__version__}. Examples assume `import numpy as np` and `import rbdsp`.",
    )
    pdoc.pdoc("rbdsp", *(module.__name__ for module in submodules), output_directory=folder)
    print(folder / "index.html")


if __name__ == "__main__":
    build(Path(sys.argv[1]))
