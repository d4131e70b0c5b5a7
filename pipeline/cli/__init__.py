"""The `ssclass` command. Each subcommand parses, calls one library function and prints."""

import atexit
import gc
import logging
import os
import signal
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from ssclass.pipeline.cli import analysis, cluster, hunts, instances, publishing, runs, streams
from ssclass.pipeline.cluster import ulimits
from ssclass.pipeline.cluster.interrupts import clean_interrupts
from ssclass.pipeline.cluster.machine import OBJECTS_BETWEEN_COLLECTIONS
from ssclass.pipeline.cluster.ray import session
from ssclass.pipeline.display.messages import log
from ssclass.schemas.errors import InputError, RunError
from ssclass.workers.processes import background

app = typer.Typer(
    help="Measures how good strategies for Stochastic Score Classification really are.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(runs.app)
app.add_typer(analysis.app)
app.add_typer(instances.app)
app.add_typer(hunts.app)
app.add_typer(publishing.app)
app.add_typer(cluster.app)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print("ssclass", version("ssclass"))
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    pass


def _tell(message: object) -> None:
    """Prints a notice or an error on standard error."""
    from ssclass.pipeline.cli.layout import width, wrapped
    from ssclass.pipeline.display.formats import printable

    lines = []
    for text in str(message).split("\n"):
        line = printable(text)
        # A log keeps a message on one line, and a command stays whole so that it can be pasted.
        if sys.stderr.isatty() and "ssclass " not in line:
            lines += wrapped(line, width(), "  ")
        else:
            lines.append(line)
    print("\n".join(lines), file=sys.stderr)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _tell(record.getMessage())


def execute(arguments: Sequence[str]) -> int:
    """Carries out one command line, and returns its exit status."""
    notices = _Notices()
    log.addHandler(notices)
    try:
        ulimits.note_tight_memory()
        app(arguments, prog_name="ssclass")
    except (InputError, RunError) as error:
        _tell(f"Error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        _tell("Error: there is not enough memory for this; make it smaller, or allow more")
        return 1
    except SystemExit as end:
        return int(end.code) if end.code else 0
    finally:
        log.removeHandler(notices)
    return 0


def main() -> None:
    """Runs the installed program, which treats SIGTERM like Ctrl-C."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    streams.outlast_readers()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or the last collections would go through every library's objects
    try:
        with clean_interrupts():
            status = execute(sys.argv[1:])
    except KeyboardInterrupt:
        status = 128 + signal.SIGINT
    if session.loss() or background.is_busy():  # Ray would wait for a lost head once more
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
    sys.exit(status)
