"""Calls a user's `numba.njit` function from a compiled loop, with no Python in between.

These loops are compiled in each process, together with the function, and are not kept on disk.
Each keeps the number of its current call in `call_number[0]`, which another thread may be watching.
"""

import traceback
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.caching import NullCache
from numba.cpython.unsafe.numbers import trailing_zeros

from ssclass.workers.batch import Floats, Ints, Words

_FLOATS = types.float64[::1]
_INTS = types.int64[::1]
_INSTANCE = (_FLOATS, _FLOATS, _INTS, _INTS, types.float64)
_BATCH = (
    types.float64[:, ::1],
    types.float64[:, ::1],
    types.int64[:, ::1],
    types.int64[:, ::1],
    _FLOATS,
)
_HELPER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


class NotCompiledError(Exception):
    """Numba cannot compile a function for the arrays that it would get."""


def add_checks(function: Any) -> None:
    """Has a function check indices as Python does, and let other threads run meanwhile.

    Any code that it has is compiled again, with today's globals. Its `targetoptions` stay as they
    are, since they are part of its hash. If the user has turned the checks off, that stands.
    """
    options = dict(function.targetoptions)
    options.pop("parallel", None)  # an error in a parallel loop would be lost
    if options.get("boundscheck") is None:
        options["boundscheck"] = True
    if not options.get("forceobj"):
        options["nogil"] = True
    function._compiler.targetoptions = options  # noqa: SLF001
    function._cache = NullCache()  # noqa: SLF001  Numba's would return code without the checks
    function.recompile()


def _reason(error: BaseException) -> str:
    lines = [line.strip() for line in str(error).splitlines()]
    reasons = [line for line in lines if line and not line.startswith("Failed in")]
    return reasons[0] if reasons else type(error).__name__


def why_not_compiled(error: BaseException | None) -> str | None:
    """Returns Numba's reason, if an error goes back to its failure to compile a call."""
    while error is not None:
        for frame, _ in traceback.walk_tb(error.__traceback__):
            if frame.f_globals.get("__name__") == "numba.core.dispatcher":
                return _reason(error)
        error = error.__context__
    return None


def _compiled(call: Callable[..., Any], untested: Any, score: Any) -> tuple[Any, Any]:
    """Compiles what `Binding.adapter` returns, and gives its type."""
    try:
        compiled = numba.njit((*_INSTANCE, untested, score), **_HELPER)(call)
    except Exception as error:  # the compiler raises many kinds
        raise NotCompiledError(_reason(error)) from None
    return compiled, compiled.nopython_signatures[0].return_type


@numba.njit(forceinline=True, **_HELPER)  # type: ignore[untyped-decorator]
def _copy_row(array: Any, row: int, copy: Any) -> None:
    for place in range(len(copy)):
        copy[place] = array[row, place]


def _as_loop(loop: Callable[..., None], signature: tuple[Any, ...]) -> Callable[..., None]:
    jit = numba.njit((*signature, _INTS), no_cfunc_wrapper=True, nogil=True)
    return jit(loop)  # type: ignore[no-any-return]


def rule_loop(call: Callable[..., Any]) -> Callable[..., None]:
    """Returns a loop that fills `tests` with a rule's answer in each state."""
    rule, returned = _compiled(call, _INTS, types.int64)
    if isinstance(returned, types.Optional):  # as when it returns from inside an `if`
        returned = returned.type
    if not isinstance(returned, types.Integer):
        raise NotCompiledError(f"it returns {returned}, which is not the index of a test")

    def loop(
        costs: Floats,
        probs: Floats,
        cuts: Ints,
        weights: Ints,
        setups: Floats,
        rows: Ints,
        sets: Words,
        scores: Ints,
        tests: Ints,
        call_number: Ints,
    ) -> None:
        # The function gets copies, since it may change them.
        c = np.empty(costs.shape[1])
        p = np.empty(costs.shape[1])
        k = np.empty(cuts.shape[1], np.int64)
        w = np.empty(weights.shape[1], np.int64)
        untested = np.empty(costs.shape[1], np.int64)
        for s in range(len(rows)):
            call_number[0] = s
            _copy_row(costs, rows[s], c)
            _copy_row(probs, rows[s], p)
            _copy_row(cuts, rows[s], k)
            _copy_row(weights, rows[s], w)
            count = 0
            for word in range(sets.shape[1]):
                bits = np.int64(sets[s, word])
                while bits:
                    untested[count] = 64 * word + trailing_zeros(bits)
                    count += 1
                    bits &= bits - 1
            tests[s] = rule(c, p, k, w, setups[rows[s]], untested[:count], scores[s])

    signature = (*_BATCH, _INTS, types.uint64[:, ::1], _INTS, _INTS)
    return _as_loop(loop, signature)


def order_loop(call: Callable[..., Any]) -> Callable[..., None]:
    """Returns a loop that fills `orders` with an order for each row. It stops at a wrong length."""
    order, returned = _compiled(call, types.none, types.none)
    is_flat = isinstance(returned, types.Sized | types.Array) and getattr(returned, "ndim", 1) == 1
    is_range = isinstance(returned, types.RangeType)
    if not (is_range or (is_flat and isinstance(getattr(returned, "dtype", None), types.Integer))):
        raise NotCompiledError(f"it returns {returned}, which is not an array or a list of indices")

    def loop(
        costs: Floats,
        probs: Floats,
        cuts: Ints,
        weights: Ints,
        setups: Floats,
        rows: Ints,
        orders: Ints,
        call_number: Ints,
    ) -> None:
        # The function gets copies, since it may change them.
        c = np.empty(costs.shape[1])
        p = np.empty(costs.shape[1])
        k = np.empty(cuts.shape[1], np.int64)
        w = np.empty(weights.shape[1], np.int64)
        for s in range(len(rows)):
            call_number[0] = s
            _copy_row(costs, rows[s], c)
            _copy_row(probs, rows[s], p)
            _copy_row(cuts, rows[s], k)
            _copy_row(weights, rows[s], w)
            tests = order(c, p, k, w, setups[rows[s]], None, None)
            if len(tests) != len(c):
                return
            for place, test in enumerate(tests):
                orders[s, place] = test

    signature = (*_BATCH, _INTS, types.int64[:, ::1])
    return _as_loop(loop, signature)


def quantity_loop(call: Callable[..., Any]) -> Callable[..., None]:
    """Returns a loop that fills `values` with a quantity's number for each row."""
    quantity, returned = _compiled(call, types.none, types.none)
    if not isinstance(returned, types.Float | types.Integer):
        raise NotCompiledError(f"it returns {returned}, which is not a number")

    def loop(
        costs: Floats,
        probs: Floats,
        cuts: Ints,
        weights: Ints,
        setups: Floats,
        rows: Ints,
        values: Floats,
        call_number: Ints,
    ) -> None:
        for s, row in enumerate(rows):
            call_number[0] = s
            # The function gets copies, since it may change them.
            c, p = costs[row].copy(), probs[row].copy()
            values[s] = quantity(
                c, p, cuts[row].copy(), weights[row].copy(), setups[row], None, None
            )

    signature = (*_BATCH, _INTS, _FLOATS)
    return _as_loop(loop, signature)
