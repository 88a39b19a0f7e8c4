"""Telling a user who passes an economy where a result is wanted, or the reverse."""

import inspect
import re
from collections.abc import Callable
from functools import wraps
from os import PathLike
from types import UnionType
from typing import Any, Union, get_args, get_origin

from tokeneq.errors import InputError

# By the name of a class, so that nothing need be imported.
_OURS = {
    "Economy": "an economy",
    "Equilibrium": "a result",
    "Allocation": "a result",
    "Comparison": "a comparison",
    "Incidence": "an incidence",
    "Study": "a study",
    "Trace": "a trace",
    "SavedResult": "a saved result",
    "Equilibria": "a list of equilibria",
    "Design": "a design",
    "Calibration": "a calibration",
    "Settlement": "a settlement",
    "Sensitivities": "sensitivities",
}
_OTHERS = {"Path": "a path", "DataFrame": "a table", "str": "text", "float": "a number"}
# Arguments that come in so many forms that they are annotated as Any: what each is, and accepts.
_TABLES = ("prices", "holdings", "trades", "endowments", "spending")
_LOOSE = {
    **{name: (name, set[str]()) for name in _TABLES},
    "start": ("a result or prices", {"Allocation"}),
    "model": ("a model", set[str]()),
}


def guarded(public: Any, module: str) -> Any:
    """A function that checks the economies and results among its arguments, by their annotations.

    It is to be kept in `module`, where pickle will look for it. Anything else is returned as it is.
    """
    if not inspect.isfunction(public):
        return public
    parameters = inspect.signature(public).parameters
    accepted = {name: _names_in(one.annotation) for name, one in parameters.items()}
    in_order = [name for name, one in parameters.items() if one.kind <= one.POSITIONAL_OR_KEYWORD]
    function: Callable[..., Any] = public

    @wraps(function)
    def checked(*given: Any, **named: Any) -> Any:
        for name, value in (*zip(in_order, given, strict=False), *named.items()):
            if name in accepted and (mistake := _mistake(name, value, accepted[name])):
                raise InputError(f"{function.__name__}() {mistake}")
        return function(*given, **named)

    checked.__module__ = module
    return checked


def _names_in(annotation: Any) -> set[str]:
    if isinstance(annotation, str):
        parts = re.sub(r"\[.*\]|\w+\.", "", annotation).split("|")
        return {part.strip().replace("None", "NoneType") for part in parts}
    if get_origin(annotation) in (UnionType, Union):
        return set[str]().union(*map(_names_in, get_args(annotation)))
    return {getattr(annotation, "__forward_arg__", None) or getattr(annotation, "__name__", "")}


def _mistake(name: str, value: Any, accepted: set[str]) -> str | None:
    classes = type(value).__mro__
    kinds = [kind.__name__ for kind in classes] + ["Path"] * isinstance(value, PathLike)
    ours = (kind.__name__ for kind in classes if kind.__module__.startswith("tokeneq."))
    found = next((kind for kind in ours if kind in _OURS), None)
    accepted = accepted - {"tuple"} if found else accepted  # a study unpacks as one
    wanted = [kind for kind in _OURS if kind in accepted]
    if "Any" in accepted:
        needs, accepted = _LOOSE.get(name, ("", {"object"}))
    else:
        others = [kind for kind in _OTHERS if kind in accepted]
        needs = " or ".join(dict.fromkeys(map(_OURS.__getitem__, wanted)))
        needs = needs or (_OTHERS[others[0]] if others else "something else")
    if accepted.intersection(kinds) or ("Equilibrium" in accepted and "Allocation" in kinds):
        return None
    if found is None and (not wanted or accepted - {*_OURS, "NoneType", "str", "Path"}):
        return None  # it takes other things too, and is their judge
    is_path = isinstance(value, str | PathLike)
    given = _OURS[found] if found else "a path" if is_path else f"a value of type {kinds[0]}"
    remedy = _remedy(wanted[0], found, value) if wanted else _other_remedy(name, value, accepted)
    return f"needs {needs} as `{name}`, but was given {given}. {remedy}"


def _has(value: Any, attribute: str) -> bool:
    """Without computing it."""
    return hasattr(type(value), attribute) or attribute in getattr(value, "__dict__", ())


def _remedy(wanted: str, found: str | None, value: Any) -> str:
    if wanted in ("Study", "Trace"):
        return "Make one with sweep(), batch() or trace(), or open one with read_study(folder)."
    if found == "Equilibria":
        return f"Take one of them, as in found[0]{'.economy' * (wanted == 'Economy')}."
    if wanted == "Economy":
        if _has(value, "economy") or _has(value, "result"):
            return f"Pass its `{'.result' * (not _has(value, 'economy'))}.economy`."
        why = "That does not keep its economy. " * bool(found)
        return f"{why}Make one with Economy(...), read_economy(path) or example(name)."
    if found == "SavedResult" or isinstance(value, str | PathLike):
        again = "Solve its economy again, which is quick with solve(economy, start=saved.prices)."
        return again if found else "Solve first: result = solve(read_economy(path))."
    if found in ("Study", "Trace"):
        return "That keeps only tables. Solve the case you want: solve(economy.replace(...))."
    if wanted in ("Comparison", "Incidence"):
        return f"Pass compare({'solve(economy)' if found == 'Economy' else 'result'})."
    if _has(value, "result"):
        return "Pass its `.result`."
    return "Solve the economy first: result = solve(economy)."


def _other_remedy(name: str, value: Any, accepted: set[str]) -> str:
    part = "prices" if name == "start" else name
    if "Path" not in accepted and _has(value, part):
        return f"Pass its `.{part}`."
    if name == "model":
        return "Make one with build_model(economy)."
    if "Path" in accepted:
        return "write_economy and write_result save an economy or a result as files."
    if part in ("prices", "holdings", "trades"):
        return f"Solve the economy first, and pass result.{part}."
    return "Check the order of the arguments."
