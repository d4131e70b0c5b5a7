"""What a function's code says, less its comments, its layout and its place in the file."""

import ast
import dis
import linecache
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from types import CodeType, FunctionType
from typing import Any

_NO_MEANING = {"ctx", "kind", "type_comment", "annotation", "returns"}
_known: dict[CodeType, str] = {}  # the file may change while its old code goes on running


def nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for each in code.co_consts:
        if isinstance(each, CodeType):
            yield from nested(each)


def tree(node: Any) -> Any:
    """Empty fields are left out, since each version of Python adds some."""
    if isinstance(node, list):  # a constant on a line of its own is a docstring
        return [
            tree(each)
            for each in node
            if not (isinstance(each, ast.Expr) and isinstance(each.value, ast.Constant))
        ]
    if not isinstance(node, ast.AST):
        return node
    fields = ((k, v) for k, v in ast.iter_fields(node) if k not in _NO_MEANING)
    return type(node).__name__, [(k, tree(v)) for k, v in fields if v is not None and v != []]


@lru_cache(maxsize=64)
def _parsed(text: str) -> tuple[ast.Module, set[CodeType]]:
    with warnings.catch_warnings(action="ignore"):
        return ast.parse(text), set(nested(compile(text, "", "exec", dont_inherit=True)))


def _from_source(function: FunctionType) -> str | None:
    """Only if the source that is at hand compiles to this very code."""
    code, space = function.__code__, function.__globals__
    texts = ["".join(linecache.getlines(code.co_filename))]
    with suppress(Exception):
        texts.insert(0, space["__loader__"].get_source(space["__name__"]))
    for text in texts:
        with suppress(SyntaxError, ValueError, TypeError):
            module, codes = _parsed(text)
            nodes = [
                node
                for node in (ast.walk(module) if code in codes else ())
                if isinstance(node, ast.FunctionDef | ast.Lambda)
                and getattr(node, "name", "<lambda>") == code.co_name
                and [*getattr(node, "decorator_list", ()), node][0].lineno == code.co_firstlineno
            ]
            if len(nodes) == 1:
                return ascii([tree(nodes[0].args), tree(nodes[0].body)])
    return None


def _from_bytecode(code: CodeType) -> str:
    def argument(value: Any) -> str:
        if isinstance(value, CodeType):
            return _from_bytecode(value)
        return ascii(sorted(map(ascii, value)) if isinstance(value, frozenset) else value)

    steps = [(each.opname, argument(each.argval)) for each in dis.get_instructions(code)]
    shared = code.co_consts if any(name == "KW_NAMES" for name, _ in steps) else ()
    keywords = [each for each in shared if isinstance(each, tuple)]  # Python 3.11 hides these
    return ascii([code.co_varnames, code.co_argcount, steps, keywords, code.co_exceptiontable])


def meaning(function: FunctionType) -> str:
    """The same on every version of Python, if the source can be found."""
    if function.__code__ not in _known:
        _known[function.__code__] = _from_source(function) or _from_bytecode(function.__code__)
    return _known[function.__code__]
