"""The command that makes a machine part of a cluster."""

from typing import Annotated

import typer

from ssclass import pipeline
from ssclass.pipeline.cli import options

app = typer.Typer()


@app.command(
    cls=options.Command,
    context_settings={"allow_extra_args": True, "ignore_unknown_options": True},
)
def node(
    context: typer.Context,
    head: Annotated[bool, typer.Option("--head", help="Start the cluster's head here.")] = False,
    address: Annotated[
        str | None, typer.Option(help="HOST:PORT of the head that this machine should work for.")
    ] = None,
    port: Annotated[int | None, typer.Option(help="The head's port.  [default: 6379]")] = None,
    workers: Annotated[int | None, typer.Option(help="Cores to offer.  [default: all]")] = None,
) -> None:
    """Make this machine a node of a Ray cluster, until it is stopped.

    Every node needs the same secret in RAY_AUTH_TOKEN. Any other options go to `ray start`.
    """
    pipeline.node(head=head, address=address, port=port, workers=workers, ray_options=context.args)
