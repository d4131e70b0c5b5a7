"""All the claims that `audit` checks: the paper's, and those behind the tight ratios."""

from collections.abc import Iterator

from ssclass.schemas.instance import Instance
from ssclass.workers.claims import paper_claims, tight_claims
from ssclass.workers.claims.cases import Case, Subject

CLAIMS = paper_claims.CLAIMS | tight_claims.CLAIMS | paper_claims.DISCUSSION
PAPER = "the paper"


def source_of(claim: str) -> str:
    """Returns where a claim is stated and proved."""
    return "docs/mathematics/tight-ratios.md" if claim in tight_claims.CLAIMS else PAPER


def cases(instance: Instance) -> Iterator[Case]:
    """Yields every case of every claim on an instance without weights."""
    subject = Subject(instance)
    yield from paper_claims.cases(subject)
    yield from tight_claims.cases(subject)
