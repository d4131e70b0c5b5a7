"""The commands about worst cases."""

from typing import Annotated

import typer

from ssclass import pipeline
from ssclass.pipeline.cli import options

app = typer.Typer()


@app.command(cls=options.Command)
def hunt(
    strategy: Annotated[str, typer.Option(help="The strategy whose ratio to maximize.")],
    n: Annotated[
        str, typer.Option(metavar="SIZES", help="The number of tests, or several like 3,4,6,12.")
    ],
    out: Annotated[
        str,
        typer.Option(
            help="A folder or s3:// location. The worst instance goes into best.json there."
        ),
    ],
    against: Annotated[
        str, typer.Option(help="The strategy or baseline that the ratio is against.")
    ] = "opt",
    seed: Annotated[int, typer.Option(help="The seed of the searches.")] = 0,
    seconds: Annotated[
        float | None,
        typer.Option(
            help="Seconds to search, on top of any earlier search in --out.  [default: 30]"
        ),
    ] = None,
    evaluations: Annotated[
        int | None,
        typer.Option(
            help="Instances to try in total, in place of --seconds. The result then depends only "
            "on the seed."
        ),
    ] = None,
    classes: Annotated[
        int | None, typer.Option(help="Fix the number of classes.  [default: searched]")
    ] = None,
    groups: Annotated[
        int | None,
        typer.Option(help="Use this many groups of equal tests, and search their sizes."),
    ] = None,
    unit_costs: Annotated[bool, typer.Option("--unit-costs", help="Fix all costs at 1.")] = False,
    floor: Annotated[
        float, typer.Option(help="Keep every probability between this value and 1 minus it.")
    ] = 0,
    cost_floor: Annotated[
        float, typer.Option(help="Keep every cost at this share of the largest, or more.")
    ] = 0,
    max_weight: Annotated[
        int, typer.Option(help="Also search whole weights, from 1 up to this value.")
    ] = 1,
    levels: Annotated[int, typer.Option(help="Give each test this many levels.")] = 2,
    start_from: Annotated[
        str | None,
        typer.Option(
            help="Start from a run's worst instances, a hunt's best, or an instance file. They "
            "may have fewer tests."
        ),
    ] = None,
    cuts: Annotated[
        str | None,
        typer.Option(help="Fix the cuts, like unanimous, majority or 2,4.  [default: searched]"),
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
            help="The set-up cost of each round of tests: a number, a multiple of n like "
            "per-test(0.5), or the word search to have it searched too."
        ),
    ] = None,
    workers: options.Workers = None,
    address: options.Address = None,
    timeout: options.Timeout = None,
) -> None:
    """Search for the instance with the largest ratio, and print its certificate."""
    from ssclass.pipeline.cli import print_hunts, print_losses
    from ssclass.pipeline.display.messages import log
    from ssclass.pipeline.hunts.winner import as_target
    from ssclass.workers.functions.asking import time_limit

    with options.resumable():
        result = pipeline.hunt(
            strategy,
            against=against,
            n=options.sizes(n),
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
            cost_floor=cost_floor,
            levels=levels,
        )
    if isinstance(result, list):
        certificates = result
        print_hunts.by_size(out)
    else:
        certificates = [result]
        print(result.to_json(), end="", flush=True)
        with time_limit.limited(timeout):
            print_losses.after_a_hunt(result, strategy)
    wanted = as_target(target)
    if wanted and all(best.ratio is not None and best.ratio < wanted for best in certificates):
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
