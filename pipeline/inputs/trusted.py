"""Finds what a stranger's file names, running only the code that the user has handed over."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from ssclass.pipeline.display.messages import log
from ssclass.pipeline.inputs.files import as_list
from ssclass.pipeline.inputs.strategies import is_users, user_functions
from ssclass.schemas.errors import CannotCheckError, InputError, quote
from ssclass.schemas.instance import Instance
from ssclass.schemas.naming import calls
from ssclass.schemas.paths import Place
from ssclass.schemas.stored.certificate import Certificate
from ssclass.schemas.stored.manifest import Provenance
from ssclass.workers.functions.as_strategy import as_strategy
from ssclass.workers.functions.family import UserFamily
from ssclass.workers.functions.function import UserFunction
from ssclass.workers.legacy import version_1, version_2
from ssclass.workers.strategies.registry import built_in
from ssclass.workers.strategies.strategy import Strategy, relabelled

Code: TypeAlias = Place | Callable[..., Any] | Iterable[Place | Callable[..., Any]]


class Trusted:
    """The files and functions given as `code`."""

    def __init__(self, code: Code) -> None:
        self._items = as_list(code)
        self._used: set[int] = set()  # places among the items
        for item in self._items:
            if not isinstance(item, str | PathLike) and not callable(item):
                raise InputError(f"code: {quote(item)} is neither a file nor a function")

    def function(self, name: str, definition: str, digest: str | None) -> UserFunction | None:
        """Returns the trusted function that has this hash, or without a hash this definition."""
        namesake = None
        for place, item in enumerate(self._items):
            for function in _candidates(item, definition):
                is_named = not callable(function.source) or function.definition == definition
                # A certificate does not say which version made it, so any version's hash will do.
                has_the_hash = digest in (
                    function.digest(),
                    version_2.digest(function),
                    version_1.digest(function),
                )
                if has_the_hash or (digest is None and is_named):
                    self._used.add(place)
                    return replace(function, name=name)
                if is_named:
                    namesake = function
        if namesake:
            raise CannotCheckError(
                f"{namesake.name} is not the file or function that the numbers were made with: it, "
                "or something that it uses, has been edited. Pass the original version"
            )
        return None

    def strategies(
        self,
        names: Iterable[str],
        digests: Mapping[str, str],
        definitions: Mapping[str, str] | None = None,
    ) -> dict[str, Strategy]:
        """Returns the strategies of these names. A user's is left out unless it is trusted."""
        strategies = {}
        for name in names:
            definition = (definitions or {}).get(name, name)
            if name not in digests and not is_users(definition):
                strategy = built_in(definition)
                strategies[name] = strategy if name == definition else relabelled(strategy, name)
            elif function := self.function(name, definition, digests.get(name)):
                strategies[name] = as_strategy(function.pinned())
        return strategies

    def of_study(self, stored: Provenance) -> tuple[list[Strategy], dict[str, UserFamily]]:
        """Returns those of a run's or a release's own strategies and families that are trusted."""
        known = self.strategies(stored.names, stored.code, stored.study.definitions)
        families = {}
        for name, digest in stored.families.items():
            if function := self.function(name, name, digest):
                families[name] = UserFamily(function.pinned())
        return [strategy for strategy in known.values() if strategy.function], families

    def sides(self, instance: Instance) -> list[Strategy]:
        """Returns the two sides of a certificate, as far as they are built in or trusted."""
        if not isinstance(instance, Certificate):
            return []
        sides: list[Strategy] = []
        for name in instance.strategy, instance.against:
            try:
                known = self.strategies([name], instance.code or {})
            except InputError as error:
                if name in (instance.code or {}):
                    raise
                log.warning(f"The certificate's strategy {quote(name)} is left out: {error}")
                continue
            sides += known.values()
            if not known:
                log.warning(
                    f"The certificate's strategy {quote(name)} is left out, since it is not built "
                    "in. If you trust its file, pass that with --code."
                )
        return sides

    def note_unused(self, why: str = "no strategy or family here needs it") -> None:
        """Warns of each file or function that nothing has needed."""
        for place, item in enumerate(self._items):
            if place not in self._used:
                name = calls.name_of(item) if callable(item) else item
                log.warning(f"--code {name} is not used: {why}.")


def _candidates(item: Place | Callable[..., Any], definition: str) -> Iterator[UserFunction]:
    """Yields what a trusted file or function offers that a definition could mean."""
    if callable(item):
        yield UserFunction.of(item)
        keywords = calls.parameters(definition).keywords
        if keywords and not isinstance(item, partial):
            yield UserFunction.of(partial(item, **keywords))
        return
    head = calls.head_of(definition)
    file, _, name = head.rpartition(":")
    if not name.isidentifier():
        return
    in_this_file = f"{item}:{name}{definition.strip().removeprefix(head)}"
    if Path(item).name == file:
        yield user_functions(in_this_file, pin=False)[0]
    elif not file:  # it was given as a function, which any file may hold
        with suppress(InputError):
            yield user_functions(in_this_file, pin=False)[0]
