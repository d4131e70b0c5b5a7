"""The commands about single instances."""

from typing import Annotated, Literal

import typer

from ssclass import pipeline
from ssclass.pipeline.cli import options

app = typer.Typer()


@app.command()
def evaluate(
    file: Annotated[str, typer.Argument(help="An instance file, or a table with a row per test.")],
    strategy: Annotated[
        list[str] | None, typer.Option(help="Can be repeated.  [default: all that are quick]")
    ] = None,
    baseline: Annotated[str, typer.Option(help="What the ratios are against.")] = "auto",
    cuts: options.Cuts = None,
    format: Literal["table", "json"] = "table",
    tree: Annotated[
        Literal["text", "dot"] | None,
        typer.Option(help="Print the best decision tree instead, as text or for Graphviz."),
    ] = None,
    encoding: options.Encoding = None,
) -> None:
    """Compare strategies on your own instances."""
    from ssclass.pipeline.cli import screen
    from ssclass.pipeline.display import formats

    numbers = options.whole_numbers("--cuts", cuts)
    instances = pipeline.load_instances(file, cuts=numbers, encoding=encoding)
    if tree:
        for best in [pipeline.decision_tree(instance) for instance in instances]:
            print(best.to_text() if tree == "text" else best.to_dot(), end="")
        return
    results = pipeline.evaluate(instances, strategies=strategy or (), baseline=baseline)
    if format == "json":
        print(formats.to_json(results), end="")
        return
    screen.evaluations(instances, results)


@app.command()
def audit(
    file: Annotated[str | None, typer.Argument(help="[default: random instances]")] = None,
    instances: Annotated[int, typer.Option(help="How many random instances.")] = 200,
    seed: int = 0,
    cuts: options.Cuts = None,
    format: Literal["table", "json"] = "table",
    encoding: options.Encoding = None,
) -> None:
    """Check the paper's lemmas and theorems in exact arithmetic. Exits 1 on a violation."""
    from ssclass.pipeline.cli import screen
    from ssclass.pipeline.display import formats

    numbers = options.whole_numbers("--cuts", cuts)
    given = None if file is None else pipeline.load_instances(file, cuts=numbers, encoding=encoding)
    findings = pipeline.audit(given, count=instances, seed=seed)
    if format == "json":
        print(formats.to_json(findings), end="")
    else:
        screen.audit(findings)
    raise typer.Exit(1 if findings["violated"].any() else 0)
