"""The commands about single instances."""

from typing import Annotated, Literal

import typer

from ssclass import pipeline
from ssclass.pipeline.cli import options
from ssclass.schemas.errors import InputError

app = typer.Typer()

Format = Annotated[Literal["table", "json", "csv"], typer.Option(help="How to print the result.")]

_MOST_TABLES = 20  # of single instances, where they come in bulk


@app.command(cls=options.Command)
def evaluate(
    file: Annotated[
        str,
        typer.Argument(help="An instance file, a table with a row per test, or Parquet or .npz."),
    ],
    strategy: Annotated[
        list[str] | None,
        typer.Option(
            help="The strategies to compare, like rr2,rr3.  [default: all that are quick]"
        ),
    ] = None,
    baseline: Annotated[
        str,
        typer.Option(
            help="What the ratios are against: a strategy, auto (opt if it is quick, else "
            "lower-bound) or best (opt if it is within reach)."
        ),
    ] = "auto",
    cuts: options.Cuts = None,
    setup: options.Setup = None,
    format: Format = "table",
    tree: Annotated[
        Literal["text", "dot", "svg"] | None,
        typer.Option(
            help="Print the decision tree of --strategy. The default is opt, or a certificate's "
            "two strategies."
        ),
    ] = None,
    encoding: options.Encoding = None,
    code: options.Code = None,
    by_class: Annotated[
        bool, typer.Option("--by-class", help="Split each cost by the class of the outcome.")
    ] = False,
    timeout: options.Timeout = None,
    observed: Annotated[
        str | None,
        typer.Option(
            metavar="ANSWERS",
            help="Also replay each strategy on these rows, with a column for each test.",
        ),
    ] = None,
    all_rows: Annotated[
        bool, typer.Option("--all", help="For a table of tests, show every strategy.")
    ] = False,
) -> None:
    """Compare strategies on your own instances."""
    from ssclass.pipeline.cli import print_costs
    from ssclass.pipeline.display import formats
    from ssclass.pipeline.inputs.files import as_instances, in_bulk, is_a_table
    from ssclass.workers.functions.asking import time_limit

    bulk = in_bulk(file, options.cuts(cuts), setup)
    if bulk:
        options.note_unused("with instances in bulk", encoding=encoding)
    instances = bulk or as_instances(file, cuts=options.cuts(cuts), encoding=encoding, setup=setup)
    names = options.listed(strategy)
    code_files = options.repeated(code)
    if tree:
        options.note_unused("with --tree", format=format != "table", baseline=baseline != "auto")
        options.note_unused("with --tree", observed=observed, **{"by-class": by_class})
        with time_limit.limited(timeout):
            print_costs.trees(instances, names, code_files, tree)
        return
    results = pipeline.evaluate(
        instances,
        strategies=names,
        baseline=baseline,
        code=code_files,
        by_class=by_class,
        timeout=timeout,
        observed=observed,
    )
    is_brief = bool(is_a_table(file) or observed) and not (all_rows or names)
    if format == "table" and by_class:
        print_costs.by_class(results)
    elif format == "table" and bulk and results["index"].n_unique() > _MOST_TABLES:
        print_costs.overview(results)
    elif format == "table":
        print_costs.evaluations(as_instances(instances), results, is_brief=is_brief)
    elif format == "json":
        print(formats.to_json(results), end="")
    else:
        print(formats.to_csv(results), end="")


@app.command(cls=options.Command)
def fit(
    answers: Annotated[
        str,
        typer.Argument(
            help="CSV, a workbook or Parquet, with a row for each case and a column for each test."
        ),
    ],
    cuts: Annotated[
        list[str], typer.Option(help="The lowest score of every class but the first, like 5,10.")
    ],
    costs: Annotated[
        list[str] | None,
        typer.Option(
            help="A cost for each test, like 1,1,5, or by column, like scan=5.  [default: 1]"
        ),
    ] = None,
    levels: Annotated[
        list[str] | None,
        typer.Option(
            help="The possible answers of all tests, like 0,1,2,3, or by column, like q9=0,2,4.  "
            "[default: those that occur]"
        ),
    ] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(help="The columns to take, like q1,q2.  [default: all that hold answers]"),
    ] = None,
    encoding: options.Encoding = None,
) -> None:
    """Print an instance file whose chances are the frequencies of observed answers."""
    by_column = options.for_all_or_by_column(costs, "--costs")
    if isinstance(by_column, dict):
        by_column = {name: ",".join(values) for name, values in by_column.items()}
    instance = pipeline.fit(
        answers,
        cuts=options.cuts(cuts) or [],
        costs=by_column or 1,
        levels=options.for_all_or_by_column(levels, "--levels"),
        columns=options.listed(columns) or None,
        encoding=encoding,
    )
    print(instance.to_json(), end="")


@app.command(cls=options.Command)
def explain(
    file: Annotated[str, typer.Argument(help="An instance file, a table or a certificate.")],
    strategy: Annotated[
        str | None,
        typer.Option(
            help="The strategy to explain.  [default: the one that a certificate is about]"
        ),
    ] = None,
    cuts: options.Cuts = None,
    setup: options.Setup = None,
    format: Format = "table",
    encoding: options.Encoding = None,
    code: options.Code = None,
) -> None:
    """Say in which states a strategy loses against the best one, and how much."""
    from ssclass.pipeline.cli import print_losses
    from ssclass.pipeline.display import formats
    from ssclass.pipeline.inputs.files import as_instances

    if strategy and len(options.listed([strategy])) > 1:
        raise InputError("explain takes one strategy at a time")
    instances = as_instances(file, cuts=options.cuts(cuts), encoding=encoding, setup=setup)
    losses = pipeline.explain(instances, strategy=strategy, code=options.repeated(code))
    if format == "table":
        print_losses.losses(losses)
    elif format == "json":
        print(formats.to_json(losses), end="")
    else:
        print(formats.to_csv(losses), end="")


@app.command(cls=options.Command)
def audit(
    file: Annotated[
        str | None, typer.Argument(help="An instance file or a table.  [default: random instances]")
    ] = None,
    instances: Annotated[int, typer.Option(help="How many random instances.")] = 200,
    seed: Annotated[int, typer.Option(help="The seed of the random instances.")] = 0,
    cuts: options.Cuts = None,
    format: Annotated[
        Literal["table", "json"], typer.Option(help="How to print the result.")
    ] = "table",
    encoding: options.Encoding = None,
) -> None:
    """Check the paper's lemmas, and those of the manual, exactly. Exits 1 on a violation."""
    from ssclass.pipeline.cli import print_checks
    from ssclass.pipeline.display import formats

    cut_numbers = options.cuts(cuts)
    if file is None:
        options.note_unused("without a file", cuts=cuts, encoding=encoding)
        given = None
    else:
        given = pipeline.load_instances(file, cuts=cut_numbers, encoding=encoding)
    findings = pipeline.audit(given, count=instances, seed=seed)
    if format == "json":
        print(formats.to_json(findings), end="")
    else:
        print_checks.audit(findings)
    raise typer.Exit(1 if findings["violated"].any() else 0)
