"""The commands that turn a run into something to publish, and check what others published."""

from typing import Annotated

import typer

from ssclass import pipeline
from ssclass.pipeline.cli import options

app = typer.Typer()
Title = Annotated[str | None, typer.Option(help="The title.  [default: the study's name]")]


@app.command(cls=options.Command)
def report(
    run: options.Run,
    out: Annotated[str, typer.Option(help="The HTML file to write.")],
    figures: Annotated[
        str | None, typer.Option(help="A folder for the figures, as PDF and SVG.")
    ] = None,
    title: Title = None,
    label: options.Label = None,
    workers: options.Workers = None,
    address: options.Address = None,
    where: options.Where = None,
    baseline: options.Baseline = None,
) -> None:
    """Write a run's results as one HTML page that works offline."""
    page = pipeline.report(
        run,
        out=out,
        figures=figures,
        title=title,
        workers=workers,
        address=address,
        labels=options.labels(label),
        where=options.where(where),
        baseline=baseline,
    )
    print(page)


@app.command(cls=options.Command)
def release(
    run: options.Run,
    out: Annotated[str, typer.Option(help="A new or empty folder, or an s3:// location.")],
    author: Annotated[
        list[str] | None,
        typer.Option(help='An author, as "Family, Given" or one name. Can be repeated.'),
    ] = None,
    license: Annotated[
        str | None, typer.Option(help="The licence's SPDX identifier, like CC-BY-4.0.")
    ] = None,
    title: Title = None,
    certificate: Annotated[
        list[str] | None, typer.Option(help="A certificate to include. Can be repeated.")
    ] = None,
    code: options.Code = None,
    instances: Annotated[bool, typer.Option(help="Include the instances themselves.")] = True,
    source: Annotated[
        bool,
        typer.Option(
            "--source", help="Include the Python files of your functions. Name them with --code."
        ),
    ] = False,
    workers: options.Workers = None,
    address: options.Address = None,
) -> None:
    """Make a data release of a finished run."""
    folder = pipeline.release(
        run,
        out=out,
        authors=options.repeated(author),
        license=license,
        title=title,
        certificates=options.repeated(certificate),
        code=options.repeated(code),
        instances=instances,
        source=source,
        workers=workers,
        address=address,
    )
    print(folder)


@app.command(cls=options.Command)
def verify(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="A release.")],
    all_rows: Annotated[bool, typer.Option("--all", help="Recompute every row.")] = False,
    sample: Annotated[
        int | None, typer.Option(help="Instances to recompute.  [default: a few seconds' worth]")
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(help="The seed that picks the instances to recompute.  [default: a new one]"),
    ] = None,
    code: options.Code = None,
    workers: options.Workers = None,
    address: options.Address = None,
) -> None:
    """Check a release's files, and recompute its numbers. Exits 1 if anything is wrong."""
    from ssclass.pipeline.cli import layout

    outcome = pipeline.verify(
        folder,
        all_rows=all_rows,
        sample=sample,
        seed=seed,
        code=options.repeated(code),
        workers=workers,
        address=address,
    )
    for sentence in outcome.checked:
        layout.line(f"checked: {sentence}")
    for sentence in outcome.skipped:
        layout.line(f"not checked: {sentence}")
    for sentence in outcome.problems:
        lead = "cannot check" if sentence in outcome.obstacles else "WRONG"
        layout.whole_line(f"{lead}: {sentence}")
    layout.line(outcome.verdict, "bold")
    if outcome.problems != outcome.obstacles:
        raise typer.Exit(1)
    raise typer.Exit(2 if outcome.obstacles else 0)
