"""The `latency` fixture, which times a row beside its baseline, and the table at the end of the run."""

import dataclasses

import pytest

from rbdsp._bench import report, timing

MAIN_SECTION = "Latency targets"
_SECTIONS = pytest.StashKey[dict]()


def pytest_configure(config):
    config.stash[_SECTIONS] = {MAIN_SECTION: []}
    if config.getoption("deadlines") and not _is_timed(config):
        raise pytest.UsageError("--deadlines needs --benchmark-only, without --benchmark-disable")


def _is_timed(config):
    is_disabled = config.getoption("benchmark_disable") and not config.getoption("benchmark_enable")
    return config.getoption("benchmark_only") and not is_disabled


@pytest.fixture(scope="session")
def timed(pytestconfig):
    """False where the benchmarks only run once for their answers, and so need few scenes."""
    return _is_timed(pytestconfig)


@pytest.fixture
def latency(benchmark, pytestconfig, timed):
    """Call once in a test: latency(name, subject, baseline=F, baseline_name="F", section=..., **limits).

    Subject and baseline are `timing.Workload`s, and the limits are the fields of `report.Limits`.
    """

    def measure(name, subject, baseline=None, baseline_name="F", *, section=MAIN_SECTION, **limits):
        limits = report.Limits(**limits)
        if not timed:
            if baseline:
                baseline()
            benchmark.pedantic(subject)
            return
        comparison = timing.Comparison(subject, baseline or timing.bare_fft())
        rounds = comparison.warm_up(pytestconfig.getoption("row_seconds"))
        benchmark.pedantic(comparison.time_subject, setup=comparison.time_baseline, rounds=rounds)
        row = report.Row.of(name, baseline_name, limits, comparison)
        benchmark.extra_info.update(dataclasses.asdict(row), items_per_round=len(comparison.subject_s[0]))
        pytestconfig.stash[_SECTIONS].setdefault(section, []).append(row)
        misses = row.misses(with_deadline=pytestconfig.getoption("deadlines"))
        if misses:
            pytest.fail("\n".join(misses), pytrace=False)

    return measure


@pytest.hookimpl(tryfirst=True)
def pytest_benchmark_group_stats(config):
    """The plugin's own table is of whole rounds, so it shows only when runs are compared."""
    return None if config.getoption("benchmark_compare") else []


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_terminal_summary(terminalreporter, config):
    result = yield
    sections = config.stash[_SECTIONS]
    entries = [entry for title, rows in sections.items() if rows for entry in (title, *rows)]
    if entries:
        terminalreporter.section("latency")
        for line in (report.machine(), "", *report.table(entries)):
            terminalreporter.write_line(line)
    return result
