"""Imports and includes point down the layers, with no circles, and not into others' private modules."""

import ast
import collections
import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
LAYERS = (  # from the top
    "__main__ _cli _bench study",
    "track comm baselines paper recording stream maps multipath diagnosis",
    "estimate doa sync simulate bounds beams hardware design _core _echo _native",
    "_model _samples _files pilots _system _targets _version",
)
DEPTHS = {name: depth for depth, layer in enumerate(LAYERS) for name in layer.split()}
C_FOLDERS = (  # from the bottom
    *("include", "base", "kernels", "fft", "response", "observe", "model", "detect", "fit", "search", "doa"),
    *("methods", "pilots", "sync", "calibration", "track", "plan", "tests"),
)
SOURCES = {
    path.relative_to(ROOT / "rbdsp").with_suffix("").parts: path
    for pattern in ("*.py", "*.pyx")
    for path in (ROOT / "rbdsp").rglob(pattern)
    if path != ROOT / "rbdsp/__init__.py"  # it names every public module
}
MODULES = {parts[:-1] if parts[-1] == "__init__" else parts: path for parts, path in SOURCES.items()}


def names_in(path):
    """What it imports, at the top or in a function, and what it reaches as the lazy `rbdsp.name`."""
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".pyx":
        text = "\n".join(
            re.findall(r"^ *((?:from rbdsp\S* import |import rbdsp)[^(\n]*)$", text, re.MULTILINE)
        )
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.Attribute):
            yield ast.unparse(node)


@pytest.fixture(scope="module")
def uses():
    """(a module, a name that it uses), each as its parts below rbdsp."""
    names = ((module, name.split(".")) for module, path in MODULES.items() for name in names_in(path))
    found = {(module, tuple(parts)) for module, (root, *parts) in names if root == "rbdsp" and parts}
    assert (("bounds",), ("_echo", "Frame")) in found
    return sorted(found)


def circle(edges):
    graph = collections.defaultdict(set)
    for user, used in edges:
        graph[user] |= {used} - {user}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return None


def test_a_circle_is_seen():
    assert set(circle(["ab", "bc", "ca", "cd"])) == set("abc")
    assert circle(["ab", "bc", "ac", "aa"]) is None


def test_every_module_has_a_layer():
    assert {module[0] for module in MODULES} - set(DEPTHS) == set()


def test_imports_point_down(uses):
    lowest = len(LAYERS) - 1  # `System` and the other names at the package's top
    assert [(user, name) for user, name in uses if DEPTHS.get(name[0], lowest) < DEPTHS.get(user[0], 0)] == []


def test_no_package_uses_anothers_private_modules(uses):
    foreign = [(user, name) for user, name in uses if user[0] != name[0] and len(name) > 1]
    assert [(user, name) for user, name in foreign if re.match("_[^_]", name[1])] == []


def test_no_circle_among_packages(uses):
    assert circle((user[0], name[0]) for user, name in uses) is None


def test_no_circle_among_modules(uses):
    def module_of(name):
        return next((name[:n] for n in range(len(name), 0, -1) if name[:n] in MODULES), name)

    commands = [(("_cli",), module) for module in MODULES if module[:2] == ("_cli", "commands")]  # by name
    assert circle([*commands, *((user, module_of(name)) for user, name in uses)]) is None


@pytest.fixture(scope="module")
def includes():
    """(a file, a file that it includes), each as its parts below csrc."""
    csrc, found = ROOT / "csrc", []
    for path in csrc.rglob("*.[ch]"):
        if path.relative_to(csrc).parts[0] != "build":
            for name in re.findall(r'^ *# *include "(.+?)"', path.read_text(encoding="utf-8"), re.MULTILINE):
                places = [folder / name for folder in (path.parent, csrc, csrc / "include")]
                found += [(path, place.resolve()) for place in places if place.is_file()][:1]
    assert len(found) > 100
    return [tuple(path.resolve().relative_to(csrc.resolve()).parts for path in pair) for pair in found]


def test_c_includes_point_down(includes):
    assert {user[0] for user, _ in includes} - set(C_FOLDERS) == set()
    assert [pair for pair in includes if C_FOLDERS.index(pair[1][0]) > C_FOLDERS.index(pair[0][0])] == []


def test_no_circle_among_c_headers(includes):
    assert circle(includes) is None
