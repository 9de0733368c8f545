"""Runs the command as a shell would, and reads what it prints."""

import io
import shlex
import warnings

import numpy as np
from click.testing import CliRunner

from rbdsp._cli import main

QUANTITIES = ("angle_deg", "range_m", "velocity_mps")


def invoke(line):
    with warnings.catch_warnings(action="default"):
        return CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)


def run(line):
    result = invoke(line)
    assert result.exit_code == 0, result.stderr
    return result


def error_of(line):
    """The one line with which the command refuses, having printed no results."""
    result = invoke(line)
    assert result.exit_code in (1, 2)
    assert not result.stdout
    message = result.stderr.splitlines()[-1]
    assert message.startswith("Error: ")
    return message


def parse_csv(text):
    return np.atleast_1d(np.genfromtxt(io.StringIO(text), None, delimiter=",", names=True))


def estimate(arguments):
    return parse_csv(run(f"estimate {arguments} --format csv").stdout)


def worst_errors(found, truth):
    """The largest error in angle, range and velocity. Both tables go by frame, then by angle."""
    assert found["frame"].tolist() == truth["frame"].tolist()
    return np.array([np.abs(found[name] - truth[name]).max() for name in QUANTITIES])
