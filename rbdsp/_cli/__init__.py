"""The `rbdsp` command: finds the subcommands, and turns bad input into one line on standard error."""

import importlib
import os
import pkgutil
import sys
import warnings
from typing import Any

import click

from rbdsp._cli import commands
from rbdsp._version import __version__

# What a shell reports for a program that the signal ended.
EXIT_INTERRUPTED = 130
EXIT_BROKEN_PIPE = 141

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
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                result = super().invoke(ctx)
            sys.stdout.flush()
            return result
        except BrokenPipeError:
            _discard_stdout()
            ctx.exit(EXIT_BROKEN_PIPE)
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            ctx.exit(EXIT_INTERRUPTED)
        except (ValueError, OSError, ImportError, MemoryError) as error:
            if os.environ.get("RBDSP_TRACEBACK"):
                raise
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


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that a file's contents cannot drive the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    click.echo(f"Warning: {printable(str(message))}", err=True)


def _discard_stdout() -> None:
    """Keep the interpreter's last flush from meeting the closed pipe again."""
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
    # Help and messages hold signs such as ° and ±, which an ASCII terminal cannot encode.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
