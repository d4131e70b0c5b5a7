"""The commands that print a run's ratios, and strategies' times."""

from collections.abc import Mapping, Sequence
from typing import Annotated

import typer

from ssclass import pipeline
from ssclass.pipeline.cli import options

app = typer.Typer()
Strategies = Annotated[
    list[str] | None, typer.Option(help="The strategies to show, like rr2,rr3.  [default: all]")
]
By = Annotated[
    list[str] | None,
    typer.Option(
        help="Split the results by cell, or by a parameter such as n or costs. Takes several, like "
        "n,costs."
    ),
]


def _filter_notes(where: Mapping[str, Sequence[str]]) -> list[str]:
    from ssclass.pipeline.display.formats import filter_notes

    return filter_notes([f"{key} = {' or '.join(values)}" for key, values in where.items()])


@app.command(cls=options.Command)
def summarize(
    run: options.Run,
    by: By = None,
    format: options.Format = "table",
    label: options.Label = None,
    workers: options.Workers = None,
    address: options.Address = None,
    where: options.Where = None,
    baseline: options.Baseline = None,
    raw_labels: options.RawLabels = False,
) -> None:
    """Print a run's ratio distributions."""
    from ssclass.pipeline.cli import print_ratios
    from ssclass.pipeline.display import formats, latex

    labels = options.labels(label)
    raw = options.raw_labels(raw_labels, format, labels)
    part = options.where(where)
    summary = pipeline.summarize(
        run,
        by=options.listed(by),
        workers=workers,
        address=address,
        labels=labels,
        where=part,
        baseline=baseline,
    )
    if format == "table":
        print_ratios.summary(summary, run)
    elif format in ("csv", "json"):
        print_ratios.for_programs(summary, format)
    else:
        notes = [*formats.summary_notes(summary), *_filter_notes(part)]
        print_ratios.for_a_paper(latex.summary_groups(summary), notes, format, raw)


@app.command(cls=options.Command)
def compare(
    run: options.Run,
    a: Annotated[str, typer.Argument(help="A strategy of the run.")],
    b: Annotated[str, typer.Argument(help="The one to compare it with.")],
    by: By = None,
    format: options.Format = "table",
    label: options.Label = None,
    workers: options.Workers = None,
    address: options.Address = None,
    where: options.Where = None,
    baseline: options.Baseline = None,
    raw_labels: options.RawLabels = False,
) -> None:
    """Compare two strategies on the same instances."""
    from ssclass.pipeline.cli import print_ratios
    from ssclass.pipeline.display import formats, latex

    labels = options.labels(label)
    raw = options.raw_labels(raw_labels, format, labels)
    part = options.where(where)
    comparison = pipeline.compare(
        run,
        a,
        b,
        by=options.listed(by),
        workers=workers,
        address=address,
        labels=labels,
        where=part,
        baseline=baseline,
    )
    if format == "table":
        print_ratios.comparison(comparison, run)
    elif format in ("csv", "json"):
        print_ratios.for_programs(comparison, format)
    else:
        notes = [*formats.summary_notes(comparison), *_filter_notes(part)]
        groups = latex.comparison_groups(comparison, has_room=format == "booktabs")
        print_ratios.for_a_paper(groups, notes, format, raw)


@app.command(cls=options.Command)
def table(
    run: options.Run,
    by: Annotated[
        str,
        typer.Option(
            help="The parameter whose values are the columns. With two, like n,classes, each value "
            "of the second gets a block of rows."
        ),
    ] = "n",
    statistic: Annotated[
        str, typer.Option(help="mean, median, p90, p99, p999, min, max or optimal_share.")
    ] = "mean",
    strategy: Strategies = None,
    format: options.Format = "table",
    digits: Annotated[int, typer.Option(help="Decimals, in a table or in LaTeX.")] = 3,
    label: options.Label = None,
    workers: options.Workers = None,
    address: options.Address = None,
    where: options.Where = None,
    baseline: options.Baseline = None,
    raw_labels: options.RawLabels = False,
) -> None:
    """Print one statistic, with strategies down and a parameter across."""
    from ssclass.pipeline.analysis.tabulating import sections_and_notes
    from ssclass.pipeline.cli import print_ratios
    from ssclass.pipeline.display import crosstabs

    crosstabs.check_digits(digits)
    if format in ("csv", "json"):
        options.note_unused(f"in {format.upper()}, which has all the digits", digits=digits != 3)
    labels = options.labels(label)
    raw = options.raw_labels(raw_labels, format, labels)
    figures = pipeline.table(
        run,
        options.listed([by]) or "n",
        statistic=statistic,
        strategies=options.listed(strategy),
        labels=labels,
        workers=workers,
        address=address,
        where=options.where(where),
        baseline=baseline,
    )
    if format in ("csv", "json"):
        print_ratios.for_programs(figures.to_frame(), format)
    else:
        print_ratios.crosstab(*sections_and_notes(figures, digits), format, raw)


@app.command(cls=options.Command)
def timings(
    study: options.Study = "quickstart",
    by: Annotated[
        str | None, typer.Option(help="The parameter whose values are the columns.  [default: n]")
    ] = None,
    where: options.Where = None,
    seconds: Annotated[
        float, typer.Option(help="About how long to measure each strategy in each cell.")
    ] = 0.1,
    format: options.Format = "table",
    label: options.Label = None,
    raw_labels: options.RawLabels = False,
    extend: options.Extend = None,
    code: options.Code = None,
    timeout: options.Timeout = None,
) -> None:
    """Print how long each strategy takes to make an order, or to play one outcome."""
    from ssclass.pipeline.cli import print_ratios
    from ssclass.pipeline.display import crosstabs

    labels = options.labels(label)
    raw = options.raw_labels(raw_labels, format, labels)
    part = options.where(where)
    times = pipeline.timings(
        study,
        where=part,
        seconds=seconds,
        labels=labels,
        extend=extend,
        code=options.repeated(code),
        timeout=timeout,
    )
    if format in ("csv", "json"):
        options.note_unused(f"in {format.upper()}, which has a row for each cell", by=by)
        print_ratios.for_programs(times, format)
    else:
        sections, notes = crosstabs.of_timings(times, by or "n")
        print_ratios.crosstab(sections, [*notes, *_filter_notes(part)], format, raw)


@app.command(cls=options.Command)
def plot(
    run: options.Run,
    out: Annotated[str, typer.Option(help="The file to write, ending in .pdf, .svg or .png.")],
    by: Annotated[
        list[str] | None,
        typer.Option(
            help="The parameter on the horizontal axis. With two, like n,classes, each value of "
            "the second gets a row of panels.  [default: n]"
        ),
    ] = None,
    strategy: Strategies = None,
    where: options.Where = None,
    baseline: options.Baseline = None,
    label: options.Label = None,
    workers: options.Workers = None,
    address: options.Address = None,
) -> None:
    """Draw the mean and the largest ratios against a parameter."""
    from ssclass.pipeline.reports import files

    path = files.checked_path(out, (".pdf", ".svg", ".png"))
    figure = pipeline.plot(
        run,
        options.listed(by) or "n",
        strategies=options.listed(strategy),
        workers=workers,
        address=address,
        labels=options.labels(label),
        where=options.where(where),
        baseline=baseline,
    )
    files.write_figure(figure, path)
    print(path)
