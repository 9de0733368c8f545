"""The `latency` fixture, which times a row beside its baseline, and the table at the end of the run."""

import dataclasses

import pytest

from bench import docs_tables
from rbdsp._bench import report, timing
from rbdsp._bench.targets import TARGETS

MAIN_SECTION = "Latency targets"
OTHER_SECTION = "Other limits"
_SECTIONS = pytest.StashKey[dict]()
# A row that misses its limit is timed this much longer, since bursts of other work last several seconds.
_EXTENSION = 10


def pytest_configure(config):
    config.stash[_SECTIONS] = {MAIN_SECTION: [], OTHER_SECTION: []}
    config.addinivalue_line("markers", "for_information: a row without a limit, timed only with --all-rows")
    if config.getoption("deadlines") and not _is_timed(config):
        raise pytest.UsageError("--deadlines needs --benchmark-only, without --benchmark-disable")
    if config.getoption("write_docs"):
        picks_rows = config.getoption("keyword") or config.args_source != pytest.Config.ArgsSource.TESTPATHS
        if picks_rows or not _is_timed(config):
            raise pytest.UsageError("--write-docs needs every row: give --benchmark-only, and no path or -k")
        config.option.all_rows = True


def pytest_collection_modifyitems(config, items):
    if _is_timed(config) and not config.getoption("all_rows"):
        config.hook.pytest_deselected(
            items=[item for item in items if item.get_closest_marker("for_information")]
        )
        items[:] = [item for item in items if not item.get_closest_marker("for_information")]


def _is_timed(config):
    is_disabled = config.getoption("benchmark_disable") and not config.getoption("benchmark_enable")
    return config.getoption("benchmark_only") and not is_disabled


@pytest.fixture(scope="session")
def timed(pytestconfig):
    """False where the benchmarks only run once for their answers, and so need few scenes."""
    return _is_timed(pytestconfig)


@pytest.fixture
def latency(benchmark, pytestconfig, timed):
    """Call once in a test: latency(name, subject, baseline=F, baseline_name="F", section=..., target=name).

    Subject and baseline are `timing.Workload`s, and `target` is a key of TARGETS. A row that is not there
    may give the fields of `report.Limits` as keywords.
    """

    def measure(
        name, subject, baseline=None, baseline_name="F", *, section=MAIN_SECTION, target=None, **limits
    ):
        if target or (name in TARGETS and section in (MAIN_SECTION, OTHER_SECTION)):
            limits = TARGETS[target or name]
        else:
            limits = report.Limits(**limits)
        if not timed:
            if baseline:
                baseline()
            benchmark.pedantic(subject)
            return
        comparison = timing.Comparison(subject, baseline or timing.bare_fft())
        rounds = comparison.warm_up(pytestconfig.getoption("row_seconds"))
        benchmark.pedantic(comparison.time_subject, setup=comparison.time_baseline, rounds=rounds)
        if report.Row.of("", baseline_name, limits, comparison).misses(with_deadline=False):
            comparison.run(_EXTENSION * pytestconfig.getoption("row_seconds"))
        name = name() if callable(name) else name  # one that quotes what was measured
        row = report.Row.of(name, baseline_name, limits, comparison)
        benchmark.extra_info.update(
            dataclasses.asdict(row), ratio=row.ratio, items=len(comparison.subject_s[0])
        )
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
    sections, order = config.stash[_SECTIONS], {name: place for place, name in enumerate(TARGETS)}
    sections[MAIN_SECTION].sort(key=lambda row: order.get(row.name, len(order)))
    if any(sections.values()):
        terminalreporter.section("latency")
        lines = _full_table(sections) if config.getoption("all_rows") else _one_screen(sections)
        for line in (report.machine(), "", *lines):
            terminalreporter.write_line(line)
    if config.getoption("write_docs") and sections[MAIN_SECTION]:
        others = {title: rows for title, rows in sections.items() if title != MAIN_SECTION}
        targets = report.table(sections[MAIN_SECTION], report.BRIEF_COLUMNS)
        docs_tables.replace({"targets": [report.machine(), "", *targets], "other rows": _full_table(others)})
    return result


def _full_table(sections):
    return report.table([entry for title, rows in sections.items() if rows for entry in (title, *rows)])


def _one_screen(sections):
    others = [row for title, rows in sections.items() if title != MAIN_SECTION for row in rows]
    # Rows that were picked by name are wanted, whatever their section.
    shown = [row for row in others if not sections[MAIN_SECTION] or row.ratio > row.limits.target_ratio]
    lines = report.table(sections[MAIN_SECTION] + shown, report.BRIEF_COLUMNS)
    if n_hidden := len(others) - len(shown):
        lines += ["", f"{n_hidden} more rows met their targets. --all-rows shows them, and times the rest."]
    return lines
