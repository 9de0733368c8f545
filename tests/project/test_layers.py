"""Imports point down the layers, and no package reaches into another's private modules."""

import ast
from pathlib import Path

PACKAGE = Path(__file__).parents[2] / "rbdsp"
LAYERS = (  # from the top. Every other module is in the lowest layer, beside `System`.
    {"__main__", "_cli", "_bench", "study"},
    {"track", "comm", "baselines", "paper", "recording", "stream", "maps"},
    {"estimate", "doa", "sync", "simulate", "bounds", "beams", "hardware", "_core"} | {"_echo", "_native"},
)


def depth(name):
    return next((index for index, layer in enumerate(LAYERS) if name in layer), len(LAYERS))


def uses():
    """(file, its package, the parts of a name under rbdsp), for imports and for the lazy `rbdsp.name`."""
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).with_suffix("").parts[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = []
            if isinstance(node, ast.ImportFrom):
                names = [f"{node.module}.{alias.name}" for alias in node.names]
            elif isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.Attribute):
                names = [ast.unparse(node)]
            for root, *parts in (name.split(".") for name in names):
                if root == "rbdsp" and parts and parts[0] != own:
                    yield path.name, own, parts


def test_layers():
    found = list(uses())
    assert ("bounds.py", "bounds", ["_echo", "Frame"]) in found
    assert [use for use in found if depth(use[2][0]) < depth(use[1])] == []
    assert [use for use in found if any(part[0] == "_" and part[1] != "_" for part in use[2][1:2])] == []
