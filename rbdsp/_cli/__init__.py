"""The `rbdsp` command: finds the subcommands, and turns bad input into one line on standard error."""

import contextlib
import errno
import importlib
import io
import logging
import os
import pkgutil
import signal
import sys
from typing import Any

import click

from rbdsp._cli import commands, messages, signals
from rbdsp._cli.messages import printable
from rbdsp._files.output import drop_torn_line
from rbdsp._version import __version__

_log = logging.getLogger(__name__)

_EXIT_SIGNALLED = 128  # plus the signal's number: what a shell reports for a program that the signal ended
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_VERBS = ("must ", "is ", "does ")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        modules = pkgutil.iter_modules(commands.__path__)
        return sorted(module.name for module in modules if not module.name.startswith("_"))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"{commands.__name__}.{cmd_name}").command
        command.name = cmd_name
        return command

    def invoke(self, ctx: click.Context) -> Any:
        n_earlier_bytes = _stdout_bytes()
        with messages.shown():
            try:
                with signals.handled():
                    try:
                        return super().invoke(ctx)
                    finally:
                        sys.stdout.flush()
            except BrokenPipeError:
                _discard_stdout()
                ctx.exit(_EXIT_SIGNALLED + signal.SIGPIPE)
            except KeyboardInterrupt as stop:
                _log.info("Interrupted.")
                ctx.exit(_EXIT_SIGNALLED + getattr(stop, "number", signal.SIGINT))
            except (ValueError, OSError, ImportError, MemoryError) as error:
                if os.environ.get("RBDSP_TRACEBACK"):
                    raise
                if isinstance(error, OSError) and error.errno in _NO_ROOM and error.filename is None:
                    error.filename = "standard output"  # every other output names itself
                    _end_stdout_on_a_whole_line(n_earlier_bytes)
                command = self.get_command(ctx, ctx.invoked_subcommand or "")
                raise click.ClickException(_in_terms_of(command, _one_line(error))) from error


def _in_terms_of(command: click.Command | None, message: str) -> str:
    """The library's errors begin with the name of its argument, which the user knows as an option."""
    name, _, rest = message.partition(" ")
    for option in command.params if command else []:
        if isinstance(option, click.Option) and option.name == name and rest.startswith(_VERBS):
            message = f"{option.opts[0]} {rest}"
    return message.replace('method="ml"', "--method ml")


def _one_line(error: BaseException) -> str:
    text = str(error)
    if isinstance(error, MemoryError):
        text = f"out of memory. {text}"
    elif isinstance(error, OSError) and error.filename is not None and error.strerror:
        text = f"{error.filename}: {error.strerror}"
    return printable(" ".join(text.splitlines()).strip())


def _stdout_bytes() -> int:
    """What the file that standard output appends to holds already."""
    try:
        return os.fstat(sys.stdout.fileno()).st_size
    except OSError:  # it has no file
        return 0


def _end_stdout_on_a_whole_line(n_earlier_bytes: int) -> None:
    with contextlib.suppress(OSError):  # it has no file
        path = os.path.realpath(f"/dev/fd/{sys.stdout.fileno()}")
        _discard_stdout()
        drop_torn_line(path, n_earlier_bytes)


def _discard_stdout() -> None:
    """Keep the interpreter's last flush from failing as the one before did."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, prog_name="rbdsp", message="%(prog)s %(version)s")
def main() -> None:
    """Rainbow-beam radar: users' angles, ranges and velocities from one OFDM symbol.

    Start with `rbdsp demo`. Angles are in degrees from the array's axis (90 is broadside), and a
    positive velocity approaches.
    """
    if isinstance(raw := getattr(sys.stdout, "buffer", None), io.FileIO):
        # Under PYTHONUNBUFFERED, what a full disk or a signal leaves of a write is dropped without an error.
        lines = io.BufferedWriter(io.FileIO(raw.fileno(), "w", closefd=False))
        sys.stdout = io.TextIOWrapper(lines, sys.stdout.encoding, line_buffering=True)
    # Help and messages hold signs such as ° and ±, which an ASCII terminal cannot encode.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
