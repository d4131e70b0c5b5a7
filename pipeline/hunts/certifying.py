"""Makes and checks certificates, in rational arithmetic."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import Any

from ssclass.pipeline.display.long_work import telling_if_long
from ssclass.pipeline.display.messages import located
from ssclass.pipeline.inputs.decoding import read_text
from ssclass.pipeline.inputs.parsing import parse_object
from ssclass.pipeline.inputs.strategies import is_users
from ssclass.pipeline.inputs.trusted import Code, Trusted
from ssclass.schemas.errors import CannotCheckError, InputError, quote
from ssclass.schemas.instance import Instance
from ssclass.schemas.paths import Place, expanded
from ssclass.schemas.stored.certificate import Certificate
from ssclass.schemas.stored.hunt import BEST
from ssclass.workers.exact import optimum
from ssclass.workers.exact.scores import denominator
from ssclass.workers.functions.asking.on_fractions import Rounded
from ssclass.workers.hunts.objective import Objective
from ssclass.workers.strategies.registry import built_in
from ssclass.workers.strategies.strategy import digests


@dataclass(frozen=True)
class Verdict:
    """What exact arithmetic says about a certificate.

    Attributes:
        certificate: The certificate that was checked.
        cost: The expected cost of its strategy, as a fraction.
        against_cost: The expected cost of the other side.
    """

    certificate: Certificate
    cost: Fraction
    against_cost: Fraction

    @property
    def ratio(self) -> Fraction | None:
        """The exact ratio. None stands for an infinite one."""
        if self.cost == self.against_cost:
            return Fraction(1)
        return self.cost / self.against_cost if self.against_cost else None

    @property
    def method(self) -> str | None:
        """How `opt` was found, if it is one of the two sides."""
        certificate = self.certificate
        for name in certificate.strategy, certificate.against:
            is_built_in = name not in (certificate.code or ()) and not is_users(name)
            if is_built_in and built_in(name).name == "opt":
                return optimum.method(certificate.normal)
        return None

    @property
    def caveat(self) -> str | None:
        """Why this is no exact proof, if a user's quantity could not be computed in fractions."""
        for cost in self.cost, self.against_cost:
            if isinstance(cost, Rounded):
                return cost.why
        return None

    @property
    def problem(self) -> str | None:
        """Why the certificate fails, if it does."""
        certificate = self.certificate
        claim = certificate.ratio
        if self.ratio is not None and (claim is None or claim > self.ratio):
            claimed = "an infinite ratio" if claim is None else rounded_down(claim, 20)
            return f"it claims {claimed}, but the ratio is only {rounded_down(self.ratio, 20)}"
        if certificate.checksum not in (None, certificate.expected_checksum):
            return "it has been altered since it was made. If that was meant, remove its checksum"
        return None

    @property
    def holds(self) -> bool:
        """Whether the ratio is at least what the certificate claims."""
        return self.problem is None


def rounded_down(number: Fraction, digits: int = 12) -> Decimal:
    """Returns the first digits of a number, so that a claim of them is true."""
    return Context(digits, ROUND_FLOOR).divide(number.numerator, number.denominator)


def make_certificate(instance: Instance, objective: Objective) -> Verdict:
    """Claims the exact ratio of the instance, or of its worst class, to twelve digits."""
    fields: dict[str, Any] = instance.model_dump(exclude_none=True) | {
        "strategy": objective.strategy.name,
        "against": objective.against.name,
        "code": digests(objective.sides) or None,
    }
    if objective.by_class:
        by_class = objective.exact_class_costs(instance)
        ratios = [ours / theirs if theirs else 0 for ours, theirs in by_class]
        fields["in_class"] = ratios.index(max(ratios))
        costs = by_class[fields["in_class"]]
    else:
        costs = objective.exact_costs(instance)
    draft = Certificate(**fields, ratio=None)
    ratio = Verdict(draft, *costs).ratio
    claim = None if ratio is None else Fraction(rounded_down(ratio))
    return Verdict(Certificate(**fields, ratio=claim, checksum=draft.expected_checksum), *costs)


def as_certificate(source: Certificate | Mapping[str, Any] | Place) -> Certificate:
    """Reads a certificate. A hunt's folder stands for its best.json."""
    if isinstance(source, Certificate):
        return source
    if isinstance(source, Mapping):
        return Certificate(**{str(key): value for key, value in source.items()})
    path = expanded(source)
    if path.is_dir():
        path /= BEST
    with located(path):
        return Certificate(**parse_object(read_text(path), is_typed=True))


def certify(certificate: Certificate | Mapping[str, Any] | Place, *, code: Code = ()) -> Verdict:
    """Checks a certificate, by computing both costs from its instance in exact arithmetic.

    Args:
        certificate: A `Certificate`, a dict with its keys, or the path of its file.
        code: The Python files, or the functions, of any side that is not built in. No other code is
            ever run.

    Returns:
        A `Verdict`. Its `holds` says whether the ratio is at least what the certificate claims.

    Example:
        >>> from ssclass import pipeline
        >>> instance = {"costs": [1, 1], "probs": [1, 0], "cuts": [1]}
        >>> claim = {"strategy": "rr2", "against": "opt", "ratio": 2}
        >>> verdict = pipeline.certify(instance | claim)
        >>> verdict.holds, verdict.ratio
        (True, Fraction(2, 1))
    """
    claim = as_certificate(certificate)
    trusted = Trusted(code)
    verdict = judge(claim, trusted)
    trusted.note_unused()
    return verdict


@telling_if_long("The exact check")
def judge(certificate: Certificate, trusted: Trusted) -> Verdict:
    """Computes both sides of a certificate, with no other code than the trusted."""
    names = certificate.strategy, certificate.against
    known = trusted.strategies(names, certificate.code or {})
    if lacking := set(names) - set(known):
        raise InputError(
            f"{quote(min(lacking))} is not built in, and a certificate cannot make ssclass run "
            "code. If you trust its file, pass that with --code, or the function itself as code="
        )
    objective = Objective(known[certificate.strategy], known[certificate.against])
    bits = sum(denominator(certificate, test).bit_length() for test in range(certificate.n))
    bits += sum(c.denominator.bit_length() for c in {*certificate.costs, certificate.setup})
    if refusal := objective.refusal(certificate.shape, bits, certificate):
        raise CannotCheckError(f"{refusal}. Use fewer tests or digits, or group equal tests")
    if certificate.in_class is not None:
        return Verdict(certificate, *objective.exact_class_costs(certificate)[certificate.in_class])
    return Verdict(certificate, *objective.exact_costs(certificate))
