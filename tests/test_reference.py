"""Every public call's docstring is complete, and its example runs. The API reference is built from them.

`pytest tests/test_reference.py -k rbdsp.comm` checks one module. Examples run in an empty folder, with `np`
and `rbdsp` already imported.
"""

import doctest
import enum
import functools
import inspect
import re

import numpy as np
import pytest

import rbdsp

SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
ENTRY = re.compile(r"^(\S[^:\n]*?)(?: *:.*)?\n +\S", re.MULTILINE)  # a name, then an indented description


def public_objects():
    """(name, object, its class or None) for all that a module exports, and each class's public members."""
    modules = [rbdsp, *filter(inspect.ismodule, (getattr(rbdsp, name) for name in dir(rbdsp)))]
    for module in modules:
        for name in module.__all__:
            if callable(exported := getattr(module, name)):
                yield f"{module.__name__}.{name}", exported, None
            if inspect.isclass(exported) and not issubclass(exported, enum.Enum):
                for member_name, member in own_members(exported).items():
                    yield f"{module.__name__}.{name}.{member_name}", member, exported


def own_members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("rbdsp")]
    names = {name for base in ours for name in vars(base) if name[0] != "_" or name == "__call__"}
    members = {name: getattr(cls, name) for name in sorted(names)}
    return {name: member for name, member in members.items() if callable(member) or is_property(member)}


def is_property(member):
    return isinstance(member, property | functools.cached_property)


def sections(documented):
    _, *parts = SECTION.split((inspect.getdoc(documented) or "") + "\n")
    return dict(zip(parts[::2], parts[1::2], strict=True))


def omissions(documented, owner=None):
    """What a docstring lacks. A method needs no example of its own if its class's example calls it."""
    if not documented.__doc__:
        return ["a docstring"]
    if is_property(documented):
        return []
    found, lacking = sections(documented), []
    if not (inspect.isclass(documented) and issubclass(documented, enum.Enum | BaseException)):
        signature = inspect.signature(documented)
        entries = "".join(found.get(title, "") for title in ("Parameters", "Other Parameters", "Attributes"))
        described = {name.strip(" *\\") for names in ENTRY.findall(entries) for name in names.split(",")}
        wanted = [name for name in signature.parameters if name != "self" and name[0] != "_"]
        lacking += [f"the parameter {name}" for name in wanted if name not in described]
        returns = not inspect.isclass(documented) and signature.return_annotation not in (None, "None")
        if returns and not {"Returns", "Yields"} & set(found):
            lacking.append("a Returns section")
    in_class_example = owner and f".{documented.__name__}(" in example(owner)
    if ">>>" not in example(documented) and not in_class_example:
        lacking.append("an example")
    return lacking


def example(documented):
    found = sections(documented)
    return found.get("Examples", "") + found.get("Example", "")


def example_failures(name, documented):
    parsed = doctest.DocTestParser().get_doctest(
        inspect.getdoc(documented) or "", {"np": np, "rbdsp": rbdsp}, name, None, 0
    )
    report = []
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    doctest.DocTestRunner(verbose=False, optionflags=flags).run(parsed, out=report.append)
    return "".join(report)


@pytest.mark.parametrize(
    ("name", "documented", "owner"), [pytest.param(*each, id=each[0]) for each in public_objects()]
)
def test_docstring(name, documented, owner, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if lacking := omissions(documented, owner):
        pytest.fail(f"{name} lacks {', '.join(lacking)}", pytrace=False)
    if failures := example_failures(name, documented):
        pytest.fail(failures, pytrace=False)


def test_the_check_notices_what_is_missing_or_wrong():
    def incomplete(range_m, angle_rad) -> float:
        """Summary.

        Parameters
        ----------
        range_m : float
            In metres, not angle_rad.
        """

    def wrong() -> None:
        """Summary.

        Examples
        --------
        >>> 1 + 1
        3
        """

    assert omissions(incomplete) == ["the parameter angle_rad", "a Returns section", "an example"]
    assert not omissions(wrong)
    assert "Expected" in example_failures("wrong", wrong)
