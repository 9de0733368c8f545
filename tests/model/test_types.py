"""mypy catches a user's slips, and passes the same lines spelled rightly."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
START = """\
import rbdsp
system = rbdsp.System()
users = rbdsp.targets(1.0, 20.0)
frame = rbdsp.simulate.echo(system, users)
"""
CASES = [  # right, wrong, and mypy's code for it
    ('rbdsp.System(model="physical")', 'rbdsp.System(model="phisical")', "arg-type"),
    ('rbdsp.System(grid="integer")', 'rbdsp.System(grid="nr")', "arg-type"),
    ('system.replace(model="physical")', 'system.replace(model="phisical")', "arg-type"),
    ("system.replace(n_rx=2, fft_size=None)", "system.replace(nrx=2)", "call-arg"),
    ("rbdsp.System.design(carrier_hz=28e9)", "rbdsp.System.design(carrier=28e9)", "call-arg"),
    ("rbdsp.System(tx=rbdsp.Array([0, 1]))", "rbdsp.System(tx=[0, 1])", "arg-type"),
    ("rbdsp.estimate", "rbdsp.estimat", "attr-defined"),
    ("rbdsp.simulate.echo(system, users)", "rbdsp.simulate.echo(system)", "call-arg"),
    (
        'rbdsp.bounds.crb(system, users, domain="channel")',
        'rbdsp.bounds.crb(system, users, domain="csi")',
        "arg-type",
    ),
    (
        "rbdsp.maps.draw(system, frame, users, reject_static=True)",
        "rbdsp.maps.draw(system, frame, users, static=True)",
        "call-arg",
    ),
    ('rbdsp.doa.anm(frame, solver="cvxpy")', 'rbdsp.doa.anm(frame, solver="cvx")', "call-overload"),
    (
        'rbdsp.estimate.Estimator(system, method="sa1o")',
        'rbdsp.estimate.Estimator(system, method="sa10")',
        "arg-type",
    ),
    ("rbdsp.track.Tracker(system, max_targets=8)", "rbdsp.track.Tracker(system, max_target=8)", "call-arg"),
]


def test_mypy_catches_each_slip_and_nothing_else(tmp_path):
    pytest.importorskip("mypy", reason="this needs the lint extra")
    lines = [*START.splitlines(), *(line for right, wrong, _ in CASES for line in (right, wrong))]
    (tmp_path / "program.py").write_text("\n".join(lines), encoding="utf-8")
    # The options of the docs' examples, so that the two share a cache.
    options = [
        "--config-file=",
        "--check-untyped-defs",
        "--ignore-missing-imports",
        "--follow-imports=silent",
    ]
    command = [
        sys.executable,
        "-m",
        "mypy",
        *options,
        "--cache-dir=.mypy_cache/examples",
        tmp_path / "program.py",
    ]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    errors = re.findall(r"program\.py:(\d+): error: .*\[([\w-]+)\]$", done.stdout, re.MULTILINE)
    caught = {lines[int(number) - 1]: code for number, code in errors}
    assert caught == {wrong: code for _, wrong, code in CASES}, done.stdout + done.stderr


def test_type_checkers_know_every_submodule():
    import rbdsp

    source = (ROOT / "rbdsp/__init__.py").read_text(encoding="utf-8")
    assert set(re.findall(r"from rbdsp import (\w+) as \1", source)) == set(rbdsp._SUBMODULES)
