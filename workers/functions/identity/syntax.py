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

_IGNORED_FIELDS = {"ctx", "kind", "type_comment", "annotation", "returns"}
# Remembered, because a file may change while its old code goes on running.
_meanings: dict[tuple[CodeType, bool], str] = {}


def meaning(function: FunctionType, *, knows_cells: bool = True) -> str:
    """Describes a function's code, alike on every version of Python if its source can be found.

    A notebook compiles each statement of a cell apart, which can give other code than a file does.
    """
    key = (function.__code__, knows_cells)
    if key not in _meanings:
        description = _from_source(function, knows_cells)
        if description is None:
            description = _from_bytecode(function.__code__)
        _meanings[key] = description
    return _meanings[key]


def nested(code: CodeType) -> Iterator[CodeType]:
    """Yields the code, and then all the code that is defined within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def tree(node: Any) -> Any:
    """Turns a syntax tree into tuples and lists, without its docstrings and annotations."""
    if isinstance(node, list):
        return [tree(child) for child in node if not _is_docstring(child)]
    if not isinstance(node, ast.AST):
        return node
    fields = []
    for name, value in ast.iter_fields(node):
        is_empty = value is None or value == []  # each version of Python adds some such fields
        if name not in _IGNORED_FIELDS and not is_empty:
            fields.append((name, tree(value)))
    return type(node).__name__, fields


@lru_cache(maxsize=64)
def mentions(text: str, word: str) -> bool:
    """Says whether a file's code has a word. Its comments and docstrings do not count."""
    with warnings.catch_warnings(action="ignore"):
        return word in ascii(tree(ast.parse(text)))


def _is_docstring(node: object) -> bool:
    """Takes any constant on a line of its own for a docstring."""
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _from_source(function: FunctionType, knows_cells: bool) -> str | None:
    """Describes the function by its source, if a text at hand compiles to this very code."""
    for text in _possible_sources(function):
        with suppress(SyntaxError, ValueError, TypeError):
            definition = _definition_of(function.__code__, text, knows_cells)
            if definition is not None:
                return ascii([tree(definition.args), tree(definition.body)])
    return None


def _possible_sources(function: FunctionType) -> list[str]:
    from_file = "".join(linecache.getlines(function.__code__.co_filename))
    namespace = function.__globals__
    try:
        from_loader = namespace["__loader__"].get_source(namespace["__name__"])
    except Exception:  # a notebook has no loader, and a loader may have no source
        return [from_file]
    return [from_loader, from_file]


def _definition_of(
    code: CodeType, text: str, knows_cells: bool
) -> ast.FunctionDef | ast.Lambda | None:
    """Finds the one definition in the text that the code was compiled from."""
    module, codes = _parse_and_compile(text)
    if code not in codes and not (knows_cells and code in _codes_by_statement(text)):
        return None
    definitions = [
        node
        for node in ast.walk(module)
        if isinstance(node, ast.FunctionDef | ast.Lambda)
        and _name_and_line(node) == (code.co_name, code.co_firstlineno)
    ]
    if len(definitions) != 1:  # two lambdas on one line cannot be told apart
        return None
    return definitions[0]


@lru_cache(maxsize=64)
def _parse_and_compile(text: str) -> tuple[ast.Module, set[CodeType]]:
    with warnings.catch_warnings(action="ignore"):
        module = ast.parse(text)
        code = compile(text, "", "exec", dont_inherit=True)
    return module, set(nested(code))


@lru_cache(maxsize=64)
def _codes_by_statement(text: str) -> set[CodeType]:
    codes: set[CodeType] = set()
    with warnings.catch_warnings(action="ignore"):
        for statement in ast.parse(text).body:
            codes.update(
                nested(compile(ast.Module([statement], []), "", "exec", dont_inherit=True))
            )
    return codes


def _name_and_line(node: ast.FunctionDef | ast.Lambda) -> tuple[str, int]:
    """Returns the name and the first line that the compiler gives to a definition."""
    if isinstance(node, ast.Lambda):
        return "<lambda>", node.lineno
    if node.decorator_list:
        return node.name, node.decorator_list[0].lineno
    return node.name, node.lineno


def _from_bytecode(code: CodeType) -> str:
    steps = [(step.opname, _operand(step.argval)) for step in dis.get_instructions(code)]
    keywords = []
    if any(name == "KW_NAMES" for name, _ in steps):  # Python 3.11 hides that step's operand
        keywords = [constant for constant in code.co_consts if isinstance(constant, tuple)]
    return ascii([code.co_varnames, code.co_argcount, steps, keywords, code.co_exceptiontable])


def _operand(value: Any) -> str:
    if isinstance(value, CodeType):
        return _from_bytecode(value)
    if isinstance(value, frozenset):  # its order differs from process to process
        return ascii(sorted(map(ascii, value)))
    return ascii(value)
