"""The benchmarks' options. Only here does pytest find them before it parses the command line."""


def pytest_addoption(parser):
    group = parser.getgroup("benchmark")
    group.addoption(
        "--deadlines", action="store_true", help="with --benchmark-only, also fail on absolute deadlines"
    )
    group.addoption("--row-seconds", type=float, default=1.0, help="time spent on each row (default: 1)")
