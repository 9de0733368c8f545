"""Builds the API reference from the docstrings: python -m docs.tools.reference FOLDER

It fails if a public call's docstring lacks a parameter, its result or an example. The tests run the examples.
"""

import inspect
import sys
from pathlib import Path

import pdoc.doc
import pdoc.render

import rbdsp
from docs.tools.docstrings import omissions, public_modules, public_objects


def drop_annotations(documented: pdoc.doc.Doc) -> None:
    """The docstrings give types with their shapes. Spelt out, one ArrayLike would take five lines."""
    empty = inspect.Parameter.empty
    if isinstance(documented, pdoc.doc.Function):
        parameters = [each.replace(annotation=empty) for each in documented.signature.parameters.values()]
        documented.signature = documented.signature.replace(parameters=parameters, return_annotation=empty)
    elif isinstance(documented, pdoc.doc.Variable):
        documented.annotation = empty
    elif isinstance(documented, pdoc.doc.Namespace):
        for member in documented.members.values():
            drop_annotations(member)


def build(folder: Path) -> None:
    pdoc.render.configure(
        docformat="numpy",
        show_source=False,
        footer_text=f"rbdsp {rbdsp.__version__}. Examples assume `import numpy as np` and `import rbdsp`.",
    )
    modules = {module.__name__: pdoc.doc.Module(module) for module in public_modules()}
    for module in modules.values():
        drop_annotations(module)
    pages = {
        f"{name.replace('.', '/')}.html": pdoc.render.html_module(module, modules)
        for name, module in modules.items()
    }
    pages |= {"index.html": pdoc.render.html_index(modules), "search.js": pdoc.render.search_index(modules)}
    for name, text in pages.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")


def main(folder: Path) -> None:
    build(folder)
    print(folder / "index.html")
    lacking = {name: omissions(documented, owner) for name, documented, owner in public_objects()}
    if lines := [f"{name} lacks {', '.join(parts)}" for name, parts in lacking.items() if parts]:
        sys.exit("\n".join(lines))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
