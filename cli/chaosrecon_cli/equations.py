"""Equations by name: a built-in, or `file.py:name`."""

import contextlib
import functools
import inspect
import re
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import chaosrecon as cr

from .terminal import Mistake
from .values import is_number

if TYPE_CHECKING:
    from chaosrecon.assimilation.calibration.result import Calibrated
    from chaosrecon.systems.protocol import System


#: Spelled out, so that a wrong name is answered without loading JAX.
BUILT_INS = (
    "lorenz63",
    "lorenz96",
    "ks",
    "kolmogorov",
    "rossler",
    "henon",
    "logistic",
    "mackey-glass",
)
_ALIASES = {
    "ks": "kuramoto_sivashinsky",
    "kuramotosivashinsky": "kuramoto_sivashinsky",
    "mackeyglass": "mackey_glass",
}


def built_in(text: str) -> str | None:
    """The name in `chaosrecon.systems`, however the text is capitalised or hyphenated."""
    name = re.sub(r"[-_]", "", text.lower()).translate(str.maketrans("éö", "eo"))
    return _ALIASES.get(name, name if name in BUILT_INS else None)


def script(text: str) -> tuple[str, str] | None:
    """The file and the name in `file.py:name`; the name may be left out."""
    found = re.fullmatch(r"(.+\.py)(?::([^/\\]*))?", text, re.IGNORECASE)
    return (found[1], found[2] or "") if found else None


def maker(text: str, given: dict[str, Any], dt: float | None = None) -> Callable[..., Any]:
    """A function from further parameters to the system that `text` and the options describe."""
    if name := built_in(text):
        target = getattr(cr.systems, name)
    elif parts := script(text):
        target = _from_script(*parts)
    else:
        raise Mistake(f"{text!r} names no equations. Use {', '.join(BUILT_INS)}, or file.py:name.")
    params = {**given.get("params", {}), **({} if dt is None else {"dt": dt})}
    build = functools.partial(_build, target, given.get("u0"), params)
    return functools.partial(_with_sensors, build, given) if "sensors" in given else build


def wired(system: Any, given: dict[str, Any]) -> "Calibrated":
    """The system with the sensors of --sensor added. A sensor that has a function keeps it."""
    sensors = dict(getattr(system, "sensors", {}))
    for column, keywords in given.get("sensors", {}).items():
        reads = keywords["reads"] or getattr(sensors.get(column), "reads", None)
        sensors[column] = cr.Sensor(**keywords | {"reads": reads})
    return cr.remake(system, sensors=sensors) if "sensors" in given else system


def _with_sensors(
    build: Callable[..., object], given: dict[str, object], /, **varied: object
) -> "System":
    return wired(build(**varied), given)


def _build(
    target: Any, u0: Sequence[float] | None, fixed: dict[str, str | float], /, **varied: object
) -> "System":
    """A function takes the parameters that it names; the rest are changed in what it returns."""
    import numpy as np

    params = {k: np.array(v) if isinstance(v, list) else v for k, v in (fixed | varied).items()}
    system, takes = target, list[str]()
    if not isinstance(target, cr.System):
        system, takes = _called(target, params)
    known = getattr(system, "params", None)
    known = known if isinstance(known, dict) else {}
    for name, value in params.items():
        if name == "dt" and system.discrete and name not in known:
            raise Mistake(f"{system.name} is a map, which has no time step. Leave out dt.")
        if name not in (*known, "dt", *getattr(system, "adjustable", ())):
            choices = ", ".join(dict.fromkeys([*takes, *known]))
            remedy = f"It has {choices}." if choices else "Give it a dict of params."
            raise Mistake(f"{system.name} has no parameter {name!r}. {remedy}")
        if isinstance(old := known.get(name), np.ndarray) and not old.ndim:
            _require_number(name, value)
    return cr.remake(system, u0, **params)


def _called(function: Any, params: dict[str, object]) -> "tuple[System, list[str]]":
    """The system that a function returns, and its arguments' names. Takes them from `params`."""
    label = getattr(function, "__name__", "The function")
    every = inspect.signature(function).parameters.values()
    named = {p.name: p for p in every if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    takes_any = any(p.kind is p.VAR_KEYWORD for p in every)
    arguments = {name: params.pop(name) for name in list(params) if takes_any or name in named}
    if needed := [n for n, p in named.items() if p.default is p.empty and n not in arguments]:
        raise Mistake(
            f"{label} needs {', '.join(needed)}. Give each with -p name=value; or, if it is a "
            f"rule, wrap it as system = chaosrecon.Flow({label}, u0, dt=...) and name that."
        )
    for name, value in arguments.items():
        if name in named and is_number(named[name].default):
            _require_number(name, value)
    with _users_code(getattr(getattr(function, "__code__", None), "co_filename", label)):
        system = function(**arguments)
    if not isinstance(system, cr.System):
        kind = type(system).__name__
        raise Mistake(f"{label} returns {kind}. Return a Flow, a Map or a DelayFlow.")
    return system, list(named)


def _require_number(name: str, value: object) -> None:
    if not is_number(value):
        raise Mistake(f"Parameter {name} must be one finite number; got {value!r}.")


def _from_script(path: str, name: str) -> Any:
    file = Path(path).expanduser()
    if not file.is_file():
        raise Mistake(f"There is no file {path}. Check the path.")
    # As when Python runs it, the file can import its neighbours.
    sys.path.append(str(file.resolve().parent))
    with _users_code(str(file)):
        found = runpy.run_path(str(file), run_name="equations")
    systems = [key for key, value in found.items() if isinstance(value, cr.System)]
    if not name and len(systems) == 1:
        return found[systems[0]]
    if name not in found or not (name in systems or callable(found[name])):
        own = [k for k, v in found.items() if inspect.isfunction(v) and v.__module__ == "equations"]
        fault = f"has no system or function named {name!r}" if name else "needs a name after it"
        remedy = (
            f"It has {', '.join(systems + own)}."
            if systems or own
            else "Define one, as in system = chaosrecon.Flow(rule, u0, dt=0.01)."
        )
        raise Mistake(f"{path} {fault}. {remedy}")
    return found[name]


@contextlib.contextmanager
def _users_code(path: str) -> Iterator[None]:
    """What it prints stays out of the results, and what it raises is placed by line."""
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        if Path(cr.__file__).parent in Path(path).parents:
            raise
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == path]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        kind = "" if isinstance(error, cr.InputError) else f"{type(error).__name__}: "
        cause = (str(error).splitlines() or [""])[0]
        raise Mistake(f"{path}{f', line {line}' if line else ''}: {kind}{cause}") from None
