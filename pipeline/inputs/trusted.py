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
from ssclass.pipeline.inputs.strategies import is_users, own_functions
from ssclass.schemas import calls
from ssclass.schemas.certificate import Certificate
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.instance import Instance
from ssclass.schemas.paths import Place
from ssclass.workers.strategies.custom import from_own
from ssclass.workers.strategies.own import Own
from ssclass.workers.strategies.registry import ALGORITHMS, built_in
from ssclass.workers.strategies.strategy import Strategy, relabelled

Code: TypeAlias = Place | Callable[..., Any] | Iterable[Place | Callable[..., Any]]


class Trusted:
    """The files and functions given as `code`."""

    def __init__(self, code: Code) -> None:
        self._items, self._used = as_list(code), set[int]()
        for item in self._items:
            if not isinstance(item, str | PathLike) and not callable(item):
                raise InputError(f"code: {quote(item)} is neither a file nor a function")

    def _candidates(self, definition: str) -> Iterator[tuple[int, Own]]:
        head = calls.head_of(definition)
        file, _, function = head.rpartition(":")
        for index, item in enumerate(self._items):
            text = f"{item}:{function}{definition.strip().removeprefix(head)}"
            if callable(item):
                yield index, Own.of(item)
                keywords = calls.parameters(definition).keywords
                if keywords and not isinstance(item, partial):
                    yield index, Own.of(partial(item, **keywords))
            elif function.isidentifier() and Path(item).name == file:
                yield index, own_functions(text, pin=False)[0]
            elif function.isidentifier() and not file:  # it was given as a function
                with suppress(InputError):
                    yield index, own_functions(text, pin=False)[0]

    def function(self, name: str, definition: str, digest: str | None) -> Own | None:
        """A certificate does not say which version made it, so either hash will do."""
        other = None
        for index, own in self._candidates(definition):
            is_named = not callable(own.source) or own.definition == definition
            if digest in (own.digest(), own.digest(1)) or (digest is None and is_named):
                self._used.add(index)
                return replace(own, name=name)
            other = own if is_named else other
        if other:
            raise InputError(
                f"{other.name} is not the file or function that the numbers were made with: it, or "
                "something that it uses, has been edited"
            )
        return None

    def strategies(
        self,
        names: Iterable[str],
        digests: Mapping[str, str],
        algorithms: int = ALGORITHMS,
        definitions: Mapping[str, str] | None = None,
    ) -> dict[str, Strategy]:
        """A user's strategy is left out unless it is trusted."""
        found = {}
        for name in names:
            definition = (definitions or {}).get(name, name)
            if name not in digests and not is_users(definition):
                each = built_in(definition, algorithms)
                found[name] = each if name == definition else relabelled(each, name)
            elif own := self.function(name, definition, digests.get(name)):
                found[name] = from_own(own.pinned(), algorithms)
        return found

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
                log.warning(f"The certificate's side {quote(name)} is left out: {error}")
                continue
            sides += known.values()
            if not known:
                log.warning(
                    f"The certificate's side {quote(name)} is left out, since it is not built in. "
                    "If you trust its file, pass that with --code."
                )
        return sides

    def note_unused(self) -> None:
        for item in (item for index, item in enumerate(self._items) if index not in self._used):
            name = calls.name_of(item) if callable(item) else item
            log.warning(f"--code {name} is not used: nothing here was made with it.")
