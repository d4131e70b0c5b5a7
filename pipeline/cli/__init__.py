"""The `ssclass` command. Each subcommand parses, calls one library function and prints."""

import logging
import os
import signal
import sys

import typer

from ssclass.pipeline.cli import hunts, instances, publishing, runs
from ssclass.schemas.errors import InputError, RunError

app = typer.Typer(
    help="Measures how good strategies for Stochastic Score Classification really are.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(runs.app)
app.add_typer(instances.app)
app.add_typer(hunts.app)
app.add_typer(publishing.app)


def _tell(message: object) -> None:
    from ssclass.pipeline.display.formats import printable

    print("\n".join(map(printable, str(message).split("\n"))), file=sys.stderr)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _tell(record.getMessage())


def main() -> None:
    logging.getLogger("ssclass").addHandler(_Notices())
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        app()
    except (InputError, RunError) as error:
        _tell(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except BrokenPipeError:
        os._exit(0)
