"""All the claims that `audit` checks: the paper's, and those of the manual's pages."""

from collections.abc import Iterator

from ssclass.schemas.instance import Instance
from ssclass.workers.claims import paper_claims, split_claims, tight_claims, verifier_claims
from ssclass.workers.claims.cases import Case, Subject

PAPER = "the paper"
_BY_SOURCE = {
    PAPER: paper_claims,
    "docs/mathematics/tight-ratios.md": tight_claims,
    "docs/mathematics/below-two.md": verifier_claims,
    "docs/mathematics/split-bound.md": split_claims,
}
CLAIMS = {name: claim for module in _BY_SOURCE.values() for name, claim in module.CLAIMS.items()}
CLAIMS |= paper_claims.DISCUSSION


def source_of(claim: str) -> str:
    """Returns where a claim is stated and proved."""
    return next((source for source, module in _BY_SOURCE.items() if claim in module.CLAIMS), PAPER)


def cases(instance: Instance) -> Iterator[Case]:
    """Yields every case of every claim on an instance without weights."""
    subject = Subject(instance)
    for module in _BY_SOURCE.values():
        yield from module.cases(subject)
