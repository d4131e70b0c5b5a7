"""The commands that print a run's ratios."""

from typing import Annotated, Literal

import typer

from ssclass import pipeline
from ssclass.pipeline.cli import options

app = typer.Typer()
Format = Annotated[
    Literal["table", "csv", "json", "latex"], typer.Option(help="How to print the result.")
]
By = Annotated[
    list[str] | None,
    typer.Option(
        help="Split the results by cell, or by a parameter such as n or costs. Takes several, like "
        "n,costs."
    ),
]


@app.command(cls=options.Command)
def summarize(
    run: options.Run,
    by: By = None,
    format: Format = "table",
    label: options.Label = None,
    workers: options.Workers = None,
    address: options.Address = None,
) -> None:
    """Print a run's ratio distributions."""
    from ssclass.pipeline.cli import print_ratios
    from ssclass.pipeline.display import formats, latex

    summary = pipeline.summarize(
        run, by=options.listed(by), workers=workers, address=address, labels=options.labels(label)
    )
    if format == "table":
        print_ratios.summary(summary, run)
    else:
        render = {"csv": formats.to_csv, "json": formats.to_json, "latex": latex.summary}
        print(render[format](summary), end="")


@app.command(cls=options.Command)
def compare(
    run: options.Run,
    a: Annotated[str, typer.Argument(help="A strategy of the run.")],
    b: Annotated[str, typer.Argument(help="The one to compare it with.")],
    by: By = None,
    format: Format = "table",
    label: options.Label = None,
    workers: options.Workers = None,
    address: options.Address = None,
) -> None:
    """Compare two strategies on the same instances."""
    from ssclass.pipeline.cli import print_ratios
    from ssclass.pipeline.display import formats, latex

    keys = options.listed(by)
    comparison = pipeline.compare(
        run, a, b, by=keys, workers=workers, address=address, labels=options.labels(label)
    )
    if format == "table":
        print_ratios.comparison(comparison, run)
    else:
        render = {"csv": formats.to_csv, "json": formats.to_json, "latex": latex.comparison}
        print(render[format](comparison), end="")


@app.command(cls=options.Command)
def table(
    run: options.Run,
    by: Annotated[str, typer.Option(help="The parameter whose values are the columns.")] = "n",
    statistic: Annotated[
        str, typer.Option(help="mean, median, p90, p99, p999, min, max or optimal_share.")
    ] = "mean",
    strategy: Annotated[
        list[str] | None, typer.Option(help="The strategies to show, like rr2,rr3.  [default: all]")
    ] = None,
    format: Format = "table",
    digits: Annotated[int, typer.Option(help="Decimals, in a table or in LaTeX.")] = 3,
    label: options.Label = None,
    workers: options.Workers = None,
    address: options.Address = None,
) -> None:
    """Print one statistic, with strategies down and a parameter across."""
    from ssclass.pipeline.cli import print_ratios
    from ssclass.pipeline.display import crosstabs, formats

    crosstabs.check_digits(digits)
    if format in ("csv", "json"):
        options.note_unused(f"in {format.upper()}, which has all the digits", digits=digits != 3)
    figures = pipeline.table(
        run,
        by,
        statistic=statistic,
        strategies=options.listed(strategy),
        labels=options.labels(label),
        workers=workers,
        address=address,
    )
    if format == "table":
        blocks, marks = crosstabs.blocks(figures.entries, by, statistic, digits)
        print_ratios.crosstab(blocks, [*marks, *figures.notes])
    elif format == "latex":
        print(figures.to_latex(digits=digits), end="")
    else:
        render = {"csv": formats.to_csv, "json": formats.to_json}
        print(render[format](figures.to_frame()), end="")
