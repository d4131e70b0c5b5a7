"""From the name of a strategy to the strategy. Nothing further in looks a name up."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ssclass.pipeline.display.messages import log
from ssclass.pipeline.inputs.code import read_code
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.paths import Place
from ssclass.workers.strategies.custom import from_code
from ssclass.workers.strategies.registry import ALGORITHMS, built_in
from ssclass.workers.strategies.strategy import Strategy


def is_users(name: str) -> bool:
    return ":" in name or name.endswith(".py")


def _one(name: str, algorithms: int) -> Strategy:
    if not is_users(name):
        return built_in(name, algorithms)
    file, _, function = name.strip().rpartition(":")
    if not file or not function.isidentifier():
        raise InputError(f"{quote(name)} names no function; write file.py:function")
    return from_code(read_code(file, function), algorithms)


def resolve(names: Iterable[str], algorithms: int = ALGORITHMS) -> list[Strategy]:
    """A strategy for each name. That of file.py:function loses its folder."""
    found, by_name = [_one(name, algorithms) for name in names], dict[str, Strategy]()
    for each in found:
        if by_name.setdefault(each.name, each).digest != each.digest:
            file = each.name.rpartition(":")[0]
            raise InputError(f"two different files are called {file}; rename one")
    return [by_name[each.name] for each in found]


def resolve_comparison(
    strategies: Sequence[str], baseline: str, algorithms: int = ALGORITHMS
) -> tuple[tuple[Strategy, ...], Strategy | None]:
    """Each strategy once, and the baseline unless it is "auto"."""
    is_automatic = baseline.strip().lower() == "auto"
    found = resolve(strategies if is_automatic else [*strategies, baseline], algorithms)
    return tuple(dict.fromkeys(found[: len(strategies)])), None if is_automatic else found[-1]


def resolve_stored(
    names: Iterable[str],
    files: Iterable[Place],
    digests: Mapping[str, str],
    algorithms: int = ALGORITHMS,
) -> dict[str, Strategy]:
    """What a stranger's file names. A user's strategy is there only if it is in one of `files`."""
    paths, found = {Path(file).name: file for file in files}, dict[str, Strategy]()
    for name in names:
        file, _, function = name.rpartition(":")
        if not is_users(name):
            found[name] = built_in(name, algorithms)
        elif file in paths and function.isidentifier():
            code = read_code(str(paths[file]), function)
            # A certificate does not say which version made it.
            if name in digests and digests[name] not in (code.digest(algorithms), code.digest(1)):
                helpers = ", or a module that it imports," * bool(code.helpers)
                raise InputError(f"{file}{helpers} is not the file that the numbers were made with")
            found[name] = from_code(code, algorithms)
    return found


def note_unused_code(files: Iterable[Place], names: Iterable[str]) -> None:
    wanted = {name.rpartition(":")[0] for name in names}
    for file in files:
        if Path(file).name not in wanted:
            log.warning(f"--code {file} is not used: no strategy here is from a file of that name.")
