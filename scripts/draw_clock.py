"""Draws docs/figures/clock.svg from the round robin's own turns. Run it from the project's root."""

from pathlib import Path

from matplotlib.figure import Figure

from ssclass.pipeline.reports import charts, style
from ssclass.schemas import Instance
from ssclass.workers.exact import orders

INSTANCE = Instance(costs=[2, 3, 4, 5], probs=[0.2, 0.9, 0.5, 0.6], cuts=[2], names=list("ABCD"))
STEP = 3  # after which the credits are shown


def draw() -> Figure:
    """Draws a row for each sequence, and in it a bar for each test that the sequence pays for."""
    sequences = orders.three_sequences(INSTANCE)[:2]
    turns = list(orders.turns(INSTANCE, sequences, [1, 1]))
    figure = Figure((6.4, 2.4))
    axes = figure.subplots()
    for turn in turns:
        cost = float(INSTANCE.costs[turn.test])
        end = float(turn.spent)
        colour = charts.COLOURS[turn.sequence]
        axes.barh(turn.sequence, cost, 0.5, end - cost, color=colour, edgecolor="white")
        label = f"{INSTANCE.test_names[turn.test]}, cost {cost:g}"
        axes.text(end - cost / 2, turn.sequence, label, ha="center", va="center", color="white")

    clock = float(turns[STEP - 1].spent)
    spent = max(float(turn.spent) for turn in turns[:STEP] if turn.sequence == 1)
    axes.axvline(clock, color="black", linestyle="--", linewidth=1)
    axes.annotate("", (spent, 1.4), (clock, 1.4), arrowprops={"arrowstyle": "<->"})
    axes.text((spent + clock) / 2, 1.66, f"the credit of P1 after step {STEP}", ha="center")

    ticks = [0, *(float(turn.spent) for turn in turns)]
    axes.set_xticks(ticks, [f"T{step} = {tick:g}" for step, tick in enumerate(ticks)])
    rows = [" ".join(INSTANCE.test_names[test] for test in order) for order in sequences]
    axes.set_yticks([0, 1], [f"P0: {rows[0]}", f"P1: {rows[1]}"])
    axes.set(xlabel="the clock", ylim=(1.8, -0.45))
    axes.grid(False, axis="y")
    return figure


if __name__ == "__main__":
    with style.styled():
        Path("docs/figures/clock.svg").write_bytes(style.encoded(draw(), "svg"))
