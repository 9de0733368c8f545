"""At the root, `pytest` collects the tests alone, and `pytest --benchmark-only` the benchmarks alone."""

import pytest


def pytest_ignore_collect(collection_path, config):
    if config.args_source != pytest.Config.ArgsSource.TESTPATHS:
        return None
    unwanted = config.rootpath / ("tests" if config.getoption("benchmark_only", False) else "bench")
    return True if collection_path.is_relative_to(unwanted) else None


def pytest_addoption(parser):
    """Only here does pytest find the benchmarks' options before it parses the command line."""
    group = parser.getgroup("benchmark")
    group.addoption(
        "--deadlines", action="store_true", help="with --benchmark-only, also fail on absolute deadlines"
    )
    group.addoption("--all-rows", action="store_true", help="also time the rows without a target")
    group.addoption("--write-docs", action="store_true", help="put the tables into docs/performance.md")
    group.addoption("--row-seconds", type=float, default=1.0, help="time spent on each row (default: 1)")
