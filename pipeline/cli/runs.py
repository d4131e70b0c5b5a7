"""The commands that make and inspect runs. Imports wait until one is chosen, for a quick --help."""

import shlex
import sys
from typing import Annotated

import typer

from ssclass import pipeline
from ssclass.pipeline.cli import options

app = typer.Typer()


@app.command(cls=options.Command)
def run(
    study: options.Study = "quickstart",
    out: Annotated[
        str | None, typer.Option(help="A folder or s3:// location.  [default: runs/NAME]")
    ] = None,
    workers: options.Workers = None,
    instances: Annotated[int | None, typer.Option(help="Instances per cell.")] = None,
    address: options.Address = None,
    shard_size: Annotated[
        int | None,
        typer.Option(
            help="Instances per shard, which is one file of results.  [default: chosen from the "
            "time they take]"
        ),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only say how much time, disk and memory it needs.")
    ] = False,
    redo: Annotated[
        list[str] | None,
        typer.Option(help="A strategy or family to compute again, as after an edit."),
    ] = None,
    accept: Annotated[
        list[str] | None,
        typer.Option(
            help="A function that you have edited without changing its answers. Its rows are kept "
            "if a recomputed sample agrees."
        ),
    ] = None,
    summary: Annotated[bool, typer.Option(help="End with a summary.")] = True,
    timeout: options.Timeout = None,
    extend: options.Extend = None,
    code: options.Code = None,
) -> None:
    """Run, resume or grow a study, and print its ratio distributions."""
    from ssclass.pipeline.cli import print_ratios, print_studies
    from ssclass.workers.functions.asking import time_limit

    if dry_run:
        options.note_unused("in a dry run", workers=workers, address=address)
        with time_limit.limited(timeout):
            forecast = pipeline.dry_run(
                study,
                out=out,
                instances=instances,
                shard_size=shard_size,
                redo=options.listed(redo),
                accept=options.listed(accept),
                extend=extend,
                code=options.repeated(code),
            )
        print_studies.forecast(forecast)
        return
    with options.resumable():
        finished = pipeline.run(
            study,
            out=out,
            workers=workers,
            instances=instances,
            address=address,
            shard_size=shard_size,
            redo=options.listed(redo),
            summarize=summary,
            timeout=timeout,
            accept=options.listed(accept),
            extend=extend,
            code=options.repeated(code),
        )
    if finished.summary is not None:
        print_ratios.summary(finished.summary, finished.location, brief=True)
    print(f"More: ssclass summarize {shlex.quote(finished.location)} --by n", file=sys.stderr)


@app.command(cls=options.Command)
def status(
    run: options.Run, workers: options.Workers = None, address: options.Address = None
) -> None:
    """Say what is done, missing or damaged. Exits 1 unless the run is complete."""
    from ssclass.pipeline.cli import print_studies

    state = pipeline.status(run, workers=workers, address=address)
    print_studies.status(state)
    raise typer.Exit(0 if state.complete else 1)


@app.command(cls=options.Command)
def show(
    run: options.Run,
    instance: Annotated[int, typer.Option(help="The instance's index within its cell, from 0.")],
    cell: Annotated[
        str | None, typer.Option(help="The cell's label, or the short name that a summary gives.")
    ] = None,
) -> None:
    """Print one instance of a run as an instance file."""
    print(pipeline.show(run, cell=cell, instance=instance).to_json(), end="")


@app.command("list", cls=options.Command)
def list_names() -> None:
    """List the strategies, the families and the built-in studies."""
    from ssclass.pipeline.cli import print_studies

    print_studies.catalog(pipeline.catalog())
