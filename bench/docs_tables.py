"""Puts a run's tables into docs/performance.md, each between its `<!-- name -->` and `<!-- end -->`."""

from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
_END = "<!-- end -->"


def replace(tables, page=PAGE):
    text = page.read_text(encoding="utf-8")
    for name, lines in tables.items():
        before, start, rest = text.partition(f"<!-- {name} -->")
        _, end, after = rest.partition(_END)
        if not end:
            raise ValueError(f"{page} has no <!-- {name} --> with an {_END} after it")
        text = "\n\n".join([before + start, "\n".join(lines), end + after])
    page.write_text(text, encoding="utf-8")
