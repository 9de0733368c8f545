"""What a command says beside its results: the package's log and its warnings, on standard error."""

import contextlib
import logging
import warnings
from collections.abc import Iterator

import click

_package_log = logging.getLogger("rbdsp")


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that a file's contents cannot drive the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = "Warning: " if record.levelno >= logging.WARNING else ""
        with contextlib.suppress(OSError):  # a closed terminal must not cost the results
            click.echo(label + printable(record.getMessage()), err=True)


@contextlib.contextmanager
def shown() -> Iterator[None]:
    """Within the block, warnings go to the log, and the log from INFO up goes to standard error."""
    handler, level, propagates = _StandardError(), _package_log.level, _package_log.propagate
    _package_log.addHandler(handler)
    _package_log.setLevel(logging.INFO)
    _package_log.propagate = False
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _package_log.warning("%s", message)
            yield
    finally:
        _package_log.removeHandler(handler)
        _package_log.setLevel(level)
        _package_log.propagate = propagates
