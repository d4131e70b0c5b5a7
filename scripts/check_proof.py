"""Compiles the Coq proofs, prints what they assume, and holds their strategies against the twins.

Usage: scripts/prove [FOLDER], where the folder holds a copy of the proofs.
"""

import random
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path

from ssclass.schemas import Instance
from ssclass.schemas.problems import Problem
from ssclass.workers.exact import optimum
from ssclass.workers.exact.rules import TwinRule
from ssclass.workers.exact.scores import is_decided
from ssclass.workers.strategies.registry import built_in

PROOFS = Path(__file__).parents[1] / "docs/mathematics/coq"
FILES = ("Statements", "Basics", "Verifying", "RoundRobin", "Outcomes", "Thresholds", "Theorems")
# What each claim must come to, so that a weaker one in Statements.v would not pass.
CLAIMS = {
    "rr2_is_within_2": "within 2 rr2",
    "rr3_is_within_3": "within 3 rr3",
    "thresholds_is_within_2": "within 2 thresholds",
    "rr2_is_no_better": "forall ratio, ratio < 2 -> exceeds ratio rr2",
    "rr3_is_no_better": "forall ratio, ratio < 3 -> exceeds ratio rr3",
}
STRATEGIES = ("rr2", "rr3", "thresholds")
INSTANCES = 300
NO_ASSUMPTIONS = "Closed under the global context"
HEADER = "From Ssclass Require Import Statements.\n"


def coq(folder: Path, name: str, text: str | None = None) -> str:
    """Compiles a file, which is written first if it has a text. Returns what Coq printed."""
    if text is not None:
        (folder / f"{name}.v").write_text(HEADER + text)
    command = ["coqc", "-Q", ".", "Ssclass", f"{name}.v"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"Coq refuses {name}.v:\n{done.stderr}")
    return done.stdout


def check_claims(folder: Path) -> None:
    """Checks that each claim is proved from no assumption."""
    for claim, statement in CLAIMS.items():
        text = (
            "From Ssclass Require Theorems.\n"
            f"Definition proof : {statement} := Theorems.{claim}_proof.\n"
            "Print Assumptions proof.\n"
        )
        assumptions = coq(folder, "Assumptions", text).strip()
        print(f"{claim}: {assumptions}")
        if assumptions != NO_ASSUMPTIONS:
            sys.exit(f"The proof of {claim} assumes something.")


def awkward(seed: int) -> Instance:
    """Returns an instance that is likely to have ties, free tests and sure ones."""
    dice = random.Random(seed)
    n = dice.randint(1, 6)
    return Instance(
        costs=dice.choices([0, 1, 1, 2, 3, 4, 6], k=n),
        probs=dice.choices([0, 1, "1/2", "1/3", "2/3", "1/4", "9/10"], k=n),
        cuts=sorted(dice.sample(range(1, n + 1), dice.randint(1, min(n, 3)))),
    )


def as_function(numbers: Iterable[Fraction]) -> str:
    """Spells some fractions as a function of their index."""
    listed = "; ".join(f"{number.numerator} # {number.denominator}" for number in numbers)
    return f"(fun i => nth i [{listed}] 0)"


def as_tree(instance: Instance, rule: TwinRule, untested: frozenset[int], ones: int) -> str:
    """Spells the decision tree of a rule."""
    if is_decided(instance, instance.n - len(untested), ones):
        return "Stop"
    test = rule(untested, ones)
    if_zero, if_one = (as_tree(instance, rule, untested - {test}, ones + x) for x in (0, 1))
    return f"(Take {test} {if_zero} {if_one})"


def questions(instance: Instance) -> str:
    """Asks for the strategies' costs, and for that of our best tree, which must decide."""
    cuts = "; ".join(map(str, instance.cuts))
    numbers = f"{as_function(instance.costs)} {as_function(instance.probs)}"
    given = f"let I := Build_instance {instance.n} {numbers} [{cuts}]%nat in"
    best = as_tree(instance, optimum.best_rule(instance), frozenset(range(instance.n)), 0)
    trees = "; ".join([*(f"{name} I" for name in STRATEGIES), best])
    return (
        f"Goal {given} decides I {best}. Proof. vm_compute. repeat split; auto 7. Qed.\n"
        f"Compute {given} map (fun t => let q := Qred (expected_cost I t) in "
        f"(Qnum q, Zpos (Qden q))) [{trees}].\n"
    )


def compare_with_twins(folder: Path) -> None:
    """Checks that Coq's costs equal ours exactly."""
    instances = [awkward(seed) for seed in range(INSTANCES)]
    printed = coq(folder, "Costs", "".join(map(questions, instances)))
    pairs = re.findall(r"\((\d+)%Z,\s+(\d+)%Z\)", printed)
    wanted = [(instance, name) for instance in instances for name in (*STRATEGIES, "opt")]
    for (instance, name), pair in zip(wanted, pairs, strict=True):
        theirs = Fraction(*map(int, pair))
        ours = built_in(name).on(Problem.PLAIN).twin(instance)
        if theirs != ours:
            sys.exit(f"{name} costs {theirs} in Coq and {ours} here, on {instance.to_json()}")
    print(f"Coq and the twins agree on {', '.join(STRATEGIES)} and opt on {INSTANCES} instances.")


def main(proofs: Path) -> None:
    """Works on a copy, so that Coq leaves no files behind."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name in FILES:
            shutil.copy(proofs / f"{name}.v", folder)
            coq(folder, name)
        check_claims(folder)
        compare_with_twins(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else PROOFS)
