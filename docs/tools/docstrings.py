"""What is public, and what its docstring lacks."""

import enum
import functools
import inspect
import re
import typing

import rbdsp

SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
ENTRY = re.compile(r"^(\S[^:\n]*?)(?: *:.*)?\n +\S", re.MULTILINE)  # a name, then an indented description


def public_modules():
    return [rbdsp, *filter(inspect.ismodule, (getattr(rbdsp, name) for name in dir(rbdsp)))]


def public_objects():
    """(name, object, its class or None) for all that a module exports, and each class's public members."""
    for module in public_modules():
        for name in module.__all__:
            if callable(exported := getattr(module, name)) and not typing.get_origin(exported):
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
