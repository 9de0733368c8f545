"""At the root, `pytest` collects the tests alone, and `pytest --benchmark-only` the benchmarks alone."""

import pytest


def pytest_ignore_collect(collection_path, config):
    if config.args_source != pytest.Config.ArgsSource.TESTPATHS:
        return None
    unwanted = config.rootpath / ("tests" if config.getoption("benchmark_only", False) else "bench")
    return True if collection_path.is_relative_to(unwanted) else None
