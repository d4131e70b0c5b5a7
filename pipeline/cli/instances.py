"""The commands about single instances."""

from typing import Annotated, Literal

import typer

from ssclass import pipeline
from ssclass.pipeline.cli import options

app = typer.Typer()


@app.command()
def evaluate(
    file: Annotated[str, typer.Argument(help="An instance file.")],
    strategy: Annotated[
        list[str] | None, typer.Option(help="Can be repeated.  [default: all that are quick]")
    ] = None,
    baseline: Annotated[str, typer.Option(help="What the ratios are against.")] = "auto",
    cuts: options.Cuts = None,
    format: Literal["table", "json"] = "table",
    encoding: options.Encoding = None,
) -> None:
    """Compare strategies on your own instances."""
    from ssclass.pipeline import formats
    from ssclass.pipeline.cli import screen

    numbers = options.whole_numbers("--cuts", cuts)
    instances = pipeline.load_instances(file, cuts=numbers, encoding=encoding)
    results = pipeline.evaluate(instances, strategies=strategy or (), baseline=baseline)
    if format == "json":
        print(formats.to_json(results), end="")
        return
    screen.evaluations(instances, results)
