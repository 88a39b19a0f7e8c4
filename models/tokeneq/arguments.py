"""Telling a user who passes an economy where a result is wanted, or the reverse."""

import inspect
from collections.abc import Callable
from functools import wraps
from os import PathLike
from types import UnionType
from typing import Any, get_args

from tokeneq.errors import InputError

# By the name of a class, so that nothing need be imported.
_CALLED = {
    "Economy": "an economy",
    "Comparison": "a comparison",
    "Equilibrium": "a result",
    "Allocation": "a result",
    "SavedResult": "a saved result, which has no economy",
    "Equilibria": "a list of equilibria",
    "Path": "a path",
}
_WANTED = ("Economy", "Equilibrium", "Allocation", "Comparison")
_SOLVE_AGAIN = "Solve its economy again, which is quick with solve(economy, start=saved.prices)."


def guarded(public: Any, module: str) -> Any:
    """A function that checks the economies and results among its arguments, by their annotations.

    It is to be kept in `module`, where pickle will look for it. Anything else is returned as it is.
    """
    if not inspect.isfunction(public):
        return public
    checks = [
        (place if one.kind is one.POSITIONAL_OR_KEYWORD else None, one.name, accepted)
        for place, one in enumerate(inspect.signature(public).parameters.values())
        if not (accepted := _names_in(one.annotation)).isdisjoint({*_WANTED, "Path"})
    ]
    function: Callable[..., Any] = public

    @wraps(function)
    def checked(*given: Any, **named: Any) -> Any:
        for place, name, accepted in checks:
            if name in named:
                _require(function.__name__, name, named[name], accepted)
            elif place is not None and place < len(given):
                _require(function.__name__, name, given[place], accepted)
        return function(*given, **named)

    checked.__module__ = module
    return checked if checks else public


def _names_in(annotation: Any) -> set[str]:
    if isinstance(annotation, str):
        return {part.strip().replace("None", "NoneType") for part in annotation.split("|")}
    parts = get_args(annotation) if isinstance(annotation, UnionType) else [annotation]
    return {getattr(part, "__name__", "") for part in parts}


def _require(function: str, name: str, value: Any, accepted: set[str]) -> None:
    kinds = [kind.__name__ for kind in type(value).__mro__]
    kinds += ["Path"] * isinstance(value, PathLike)
    if accepted.intersection(kinds) or ("Equilibrium" in accepted and "Allocation" in kinds):
        return
    wanted = next(kind for kind in (*_WANTED, "Path") if kind in accepted)
    found = next((kind for kind in kinds if kind in _CALLED), None)
    if found is None and (wanted == "Path" or accepted - {*_WANTED, "NoneType", "str", "Path"}):
        return  # it takes other things too, and is their judge
    given = _CALLED[found] if found else f"a value of type {kinds[0]}"
    raise InputError(
        f"{function}() needs {_CALLED[wanted]} as `{name}`, but was given {given}. "
        + _remedy(wanted, found, value)
    )


def _remedy(wanted: str, found: str | None, value: Any) -> str:
    if wanted == "Path":
        return "write_economy and write_result save such things as files."
    if found == "Equilibria":
        return f"Take one of them, as in found[0]{'.economy' * (wanted == 'Economy')}."
    if wanted == "Economy":
        if hasattr(type(value), "economy") or "economy" in getattr(value, "__dict__", ()):
            return "Pass its `.economy`."
        return "Make one with Economy(...), read_economy(path) or example(name)."
    if found == "SavedResult":
        return _SOLVE_AGAIN
    if wanted == "Comparison":
        return f"Pass compare({'solve(economy)' if found == 'Economy' else 'result'})."
    return "Solve the economy first: result = solve(economy)."
