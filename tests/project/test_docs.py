"""Runs the examples of the README and the docs: every `python` block, and every `rbdsp` line of `sh` blocks.

A page's examples run in order, in one namespace and one empty folder. A `toml` or `csv` block whose fence
names a file, as in ```toml title="system.toml", is saved there first.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from rbdsp._cli import main

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r'^```(\w*)(?: title="([\w.-]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def run_command(line):
    words, output = shlex.split(line, comments=True)[1:], None
    if words[-2:-1] == [">"]:
        words, output = words[:-2], words[-1]
    result = CliRunner().invoke(main, words, catch_exceptions=False)
    assert result.exit_code == 0, f"{line}\n{result.output}"
    if output:
        Path(output).write_text(result.stdout, encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page)


def run_examples(page):
    text = page.read_text(encoding="utf-8")
    namespace = {"__name__": "__main__"}
    for block in FENCE.finditer(text):
        language, file_name, body = block.groups()
        if file_name:
            Path(file_name).write_text(body, encoding="utf-8")
        elif language == "python":
            lines_above = "\n" * text.count(
                "\n", 0, block.start(3)
            )  # so that tracebacks give the page's lines
            exec(compile(lines_above + body, str(page), "exec"), namespace)
        elif language == "sh":
            for line in body.replace("\\\n", " ").splitlines():
                if line.startswith("rbdsp "):
                    run_command(line)


def test_mypy_passes_the_python_examples(tmp_path):
    """As a user's program would meet it. Each page is one module, whose line numbers are the page's."""
    pytest.importorskip("mypy", reason="this needs the lint extra")
    for page in PAGES:
        text, code = page.read_text(encoding="utf-8"), ""
        for block in FENCE.finditer(text):
            if block[1] == "python":
                code += "\n" * (text.count("\n", 0, block.start(3)) - code.count("\n")) + block[3]
        (tmp_path / f"{page.stem.replace('.', '_').replace('-', '_')}_md.py").write_text(
            code, encoding="utf-8"
        )
    options = [
        "--config-file=",
        "--check-untyped-defs",
        "--ignore-missing-imports",
        "--follow-imports=silent",
    ]
    options += ["--cache-dir=.mypy_cache/examples"]
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *options, tmp_path], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`.*?`", "", FENCE.sub("", page.read_text(encoding="utf-8")))
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([^)]+))?\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    text = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"](docs/{page.name}) |" not in text] == []


def test_the_readmes_first_example_prints_what_it_says(capsys):
    code, shown = (block[3] for block in list(FENCE.finditer(PAGES[0].read_text(encoding="utf-8")))[:2])
    exec(code, {})
    assert capsys.readouterr().out == shown
