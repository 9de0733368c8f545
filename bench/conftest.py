"""The `latency` fixture, which times a row beside its baseline, and the table at the end of the run."""

import dataclasses

import pytest

from bench import docs_tables
from rbdsp._bench import report, timing
from rbdsp._bench.targets import TARGETS

RADIO_SECTION = "A radio's frame"
MAIN_SECTION = "The paper's system"
OTHER_SECTION = "Other limits"
_SECTIONS = pytest.StashKey[dict]()
_ANSWERS = pytest.StashKey[list]()
_TESTS_WITH_A_ROW = pytest.StashKey[set]()
_ANSWER_COLUMNS = ["what", "missed", "extra a frame", "angle, °", "range, m", "velocity, m/s"]


def pytest_configure(config):
    config.stash[_SECTIONS] = {RADIO_SECTION: [], MAIN_SECTION: [], OTHER_SECTION: []}
    config.stash[_ANSWERS], config.stash[_TESTS_WITH_A_ROW] = [], set()
    config.addinivalue_line("markers", "for_information: a row without a limit, timed only with --all-rows")
    if config.getoption("deadlines") and not _is_timed(config):
        raise pytest.UsageError("--deadlines needs --benchmark-only, without --benchmark-disable")
    if config.getoption("write_docs"):
        picks_rows = config.getoption("keyword") or config.args_source != pytest.Config.ArgsSource.TESTPATHS
        if picks_rows or not _is_timed(config):
            raise pytest.UsageError("--write-docs needs every row: give --benchmark-only, and no path or -k")
        if config.getoption("all_rows"):
            raise pytest.UsageError("--write-docs leaves out the rows without a target: omit --all-rows")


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
def show_answers(pytestconfig):
    """show_answers(name, the share missed, extra rows a frame, the median errors in °, m and m/s)"""

    def show(name, missed, extra, errors):
        cells = [name, f"{missed:.1%}", f"{extra:.2f}", *(f"{error:.3f}" for error in errors)]
        pytestconfig.stash[_ANSWERS].append(cells)

    return show


@pytest.fixture
def latency(benchmark, request, pytestconfig, timed):
    """Call once in a test: latency(name, subject, baseline=F, baseline_name="F", section=..., target=name).

    Subject and baseline are `timing.Workload`s, and `target` is a key of TARGETS. A row that is not there
    may give the fields of `report.Limits` as keywords.
    """

    def measure(
        name, subject, baseline=None, baseline_name="F", *, section=MAIN_SECTION, target=None, **limits
    ):
        if target or (name in TARGETS and section in (RADIO_SECTION, MAIN_SECTION, OTHER_SECTION)):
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
        name = name() if callable(name) else name  # one that quotes what was measured
        row = report.Row.of(name, baseline_name, limits, comparison)
        benchmark.extra_info.update(
            dataclasses.asdict(row), ratio=row.ratio, items=len(comparison.subject_s[0])
        )
        pytestconfig.stash[_SECTIONS].setdefault(section, []).append(row)
        pytestconfig.stash[_TESTS_WITH_A_ROW].add(request.node.nodeid)
        misses = row.misses(with_deadline=pytestconfig.getoption("deadlines"))
        if misses and limits.is_out_of_reach:
            pytest.xfail("\n".join(misses))
        if misses:
            pytest.fail("\n".join(misses), pytrace=False)

    return measure


@pytest.hookimpl(tryfirst=True)
def pytest_benchmark_group_stats(config):
    """The plugin's own table is of whole rounds, so it shows only when runs are compared."""
    return None if config.getoption("benchmark_compare") else []


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_terminal_summary(terminalreporter, exitstatus, config):
    result = yield
    sections, order = config.stash[_SECTIONS], {name: place for place, name in enumerate(TARGETS)}
    sections[MAIN_SECTION].sort(key=lambda row: order.get(row.name, len(order)))
    if not any(sections.values()):
        return result
    tables = _tables(config, [each.nodeid for each in terminalreporter.stats.get("failed", [])])
    terminalreporter.section("latency")
    for lines in filter(None, tables.values()):
        terminalreporter.write_line("\n".join([*lines, ""]))
    if config.getoption("write_docs") and exitstatus != pytest.ExitCode.INTERRUPTED:
        docs_tables.replace(tables)
    return result


def _tables(config, failed_tests):
    """The lines for each of the marked places in docs/performance.md."""
    sections, answers = dict(config.stash[_SECTIONS]), config.stash[_ANSWERS]
    summary = [report.machine(), "", *report.verdicts(row for rows in sections.values() for row in rows)]
    if unfinished := [test for test in failed_tests if test not in config.stash[_TESTS_WITH_A_ROW]]:
        summary += ["", f"FAILED before they were timed, and so in no table: `{'`, `'.join(unfinished)}`."]
    radio, paper = sections.pop(RADIO_SECTION), sections.pop(MAIN_SECTION)
    others = [entry for title, rows in sections.items() if rows for entry in (title, *rows)]
    other_columns = ("what", "against", "limit") if config.getoption("write_docs") else report.COLUMNS
    return {
        "radio": radio and report.table(radio, report.BRIEF_COLUMNS),
        "answers": answers and report.markdown([_ANSWER_COLUMNS, *answers]),
        "paper": paper and report.table(paper, report.BRIEF_COLUMNS),
        "other rows": others and report.table(others, other_columns),
        "summary": summary,
    }
