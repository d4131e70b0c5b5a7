"""The commands about worst cases."""

from typing import Annotated

import typer

from ssclass import pipeline
from ssclass.pipeline.cli import options

app = typer.Typer()


@app.command(cls=options.Command)
def hunt(
    strategy: Annotated[str, typer.Option(help="Whose ratio to maximize.")],
    n: Annotated[int, typer.Option(help="The number of tests.")],
    out: Annotated[str, typer.Option(help="A folder or s3:// location, for best.json.")],
    against: Annotated[str, typer.Option(help="Any other strategy or baseline.")] = "opt",
    seed: Annotated[int, typer.Option(help="The seed of the searches.")] = 0,
    seconds: Annotated[
        float | None, typer.Option(help="Search for this much longer.  [default: 30]")
    ] = None,
    evaluations: Annotated[
        int | None, typer.Option(help="A budget in all, whose result depends only on the seed.")
    ] = None,
    classes: Annotated[int | None, typer.Option(help="Hold the number of classes.")] = None,
    groups: Annotated[
        int | None,
        typer.Option(help="Use this many groups of equal tests, and search their sizes."),
    ] = None,
    unit_costs: Annotated[bool, typer.Option("--unit-costs", help="Hold all costs at 1.")] = False,
    floor: Annotated[float, typer.Option(help="The least that p and 1 - p may be.")] = 0,
    max_weight: Annotated[int, typer.Option(help="Search whole weights up to this too.")] = 1,
    start_from: Annotated[
        str | None, typer.Option(help="Start from a run's worst instances, or an instance file.")
    ] = None,
    cuts: Annotated[
        str | None, typer.Option(help="Hold the cuts, as in a grid: unanimous, majority or 2,4.")
    ] = None,
    target: Annotated[
        float | None, typer.Option(help="Stop once this ratio is certified. Exits 1 if it is not.")
    ] = None,
    by_class: Annotated[
        bool, typer.Option("--by-class", help="Seek the worst ratio on one class's outcomes.")
    ] = False,
    setup: Annotated[
        str | None,
        typer.Option(
            help="The cost of a round: a number, per-test(0.5), or search to seek it too."
        ),
    ] = None,
    workers: options.Workers = None,
    address: options.Address = None,
    timeout: options.Timeout = None,
) -> None:
    """Search for the instance with the largest ratio, and print its certificate."""
    from ssclass.pipeline.cli import print_losses
    from ssclass.pipeline.display.messages import log
    from ssclass.pipeline.hunts.jury import as_target
    from ssclass.workers.functions import time_limit

    with options.resumable():
        best = pipeline.hunt(
            strategy,
            against=against,
            n=n,
            out=out,
            seed=seed,
            seconds=seconds,
            evaluations=evaluations,
            classes=classes,
            groups=groups,
            unit_costs=unit_costs,
            floor=floor,
            max_weight=max_weight,
            start_from=start_from,
            workers=workers,
            address=address,
            cuts=cuts,
            target=target,
            by_class=by_class,
            timeout=timeout,
            setup=setup,
        )
    print(best.to_json(), end="", flush=True)
    with time_limit.limited(timeout):
        print_losses.after_a_hunt(best, strategy)
    wanted = as_target(target)
    if wanted is not None and best.ratio is not None and best.ratio < wanted:
        more = "raise --evaluations" if evaluations else "run the same command again"
        log.warning(f"The target {target} was not reached. To search on, {more}.")
        raise typer.Exit(1)


@app.command(cls=options.Command)
def certify(
    files: Annotated[list[str], typer.Argument(help="Certificates, such as a hunt's best.json.")],
    code: options.Code = None,
) -> None:
    """Recheck certificates in exact arithmetic. Exits 1 if a claim fails."""
    from ssclass.pipeline.cli import print_checks

    verdicts = []
    for file in files:
        verdict = pipeline.certify(file, code=options.repeated(code))
        print_checks.verdict(file, verdict)
        verdicts.append(verdict)
    raise typer.Exit(0 if all(verdict.holds for verdict in verdicts) else 1)
