"""What a SOURCE is, and the system, model or recordings that it stands for."""

import difflib
import math
import os
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import click

import chaosrecon as cr

from .equations import BUILT_INS, built_in, maker, script, wired
from .terminal import Mistake, on_interrupt, tell

Given = dict[str, Any]
_SAVED = {"model": "a model", "calibration": "a calibration"}


def kind_of(sources: Sequence[str]) -> str:
    """ "equations", "a model", "a calibration" or "measurements"."""
    kinds = [_kind(source) for source in sources]
    if len(kinds) > 1 and set(kinds) != {"measurements"}:
        raise Mistake(
            "Only files of measurements can be given together. To fit them with known "
            "equations, name those with --physics."
        )
    return kinds[0]


def files_of(sources: Sequence[str], fitting: Given | None = None) -> list[str]:
    """Every file that the command reads."""
    given = fitting or {}
    texts = [*sources, *given.get("labels", ()), *filter(None, [given.get("physics")])]
    return [parts[0] if (parts := script(text)) else text for text in texts]


def refuse(kind: str, *groups: Given) -> None:
    """Options that would do nothing are mistakes, not to be passed over."""
    given = {name for group in groups for name, value in group.items() if value is not None}
    for option in click.get_current_context().command.params:
        if option.name in given:
            flag = "/".join([*option.opts[-1:], *option.secondary_opts])
            raise Mistake(f"{flag} does not apply to {kind}. Leave it out.")


def system_of(
    sources: Sequence[str],
    dt: float | None,
    equations: Given,
    reading: Given,
    fitting: Given,
    seed: int,
    progress: bool | None,
) -> Any:
    """Equations, a saved model, or a model that is fitted now."""
    kind = kind_of(sources)
    if kind == "measurements":
        return fitted(sources, dt, equations, reading, fitting, seed, progress)
    if kind == "a calibration":
        refuse(kind, reading, {**fitting, "physics": None}, {"dt": dt})
        return calibration(sources[0], fitting.get("physics"), equations)
    refuse(kind, reading, fitting)
    if kind == "equations":
        return maker(sources[0], equations, dt)()
    refuse(kind, equations, {"dt": dt})
    return cr.load(sources[0])


def fitted(
    sources: Sequence[str],
    dt: float | None,
    equations: Given,
    reading: Given,
    fitting: Given,
    seed: int,
    progress: bool | None,
) -> Any:
    return fit_to(*fit_arguments(sources, dt, equations, reading, fitting), seed, progress)


def fit_to(data: Any, keywords: Given, seed: int, progress: bool | None) -> Any:
    on_interrupt(
        "Run the same command to resume from the checkpoint."
        if "checkpoint" in keywords
        else "With --checkpoint FILE, training resumes where it stopped."
    )
    return cr.fit(data, **{"seed": seed, "progress": progress, **keywords})


def fit_arguments(
    sources: Sequence[str], dt: float | None, equations: Given, reading: Given, fitting: Given
) -> tuple[Any, Given]:
    """The observations and the keywords for `fit`."""
    keywords = {name: value for name, value in fitting.items() if name != "settings"}
    for name, value in fitting.get("settings", {}).items():
        if name in ("observations", "physics", "labels", "learn", "checkpoint", "dt", "progress"):
            raise Mistake(f"{name} is not a setting. Use the option --{name}.")
        keywords[name] = value
    components: Sequence[str] = ()
    if "physics" in fitting:
        keywords["physics"] = maker(fitting["physics"], equations)()
        components = columns_of(keywords["physics"])
    else:
        refuse("measurements without --physics", equations)
    if "labels" in fitting:
        full = measurements(fitting["labels"], dt, style_of(reading), components)
        components = (full[0] if isinstance(full, list) else full).component.values.tolist()
        keywords["labels"] = full
    return measurements(sources, dt, reading, components), keywords


def style_of(reading: Given) -> Given:
    """The reading options that hold for a second file too: those that pick no columns."""
    return {k: v for k, v in reading.items() if k not in ("columns", "names", "variable")}


def calibration(path: str, physics: str | None, equations: Given) -> Any:
    """A saved calibration. Parameters that it does not hold go to the function that builds it."""
    if physics is None:
        return cr.load(path)
    loaded = cr.load(path, physics=maker(physics, {"params": equations.get("params", {})})())
    own = {k: v for k, v in equations.get("params", {}).items() if k in loaded.params}
    return wired(cr.remake(loaded, equations.get("u0"), **own), equations)


def predictive(source: str, equations: Given, filtering: Given) -> tuple[Any, Given]:
    """Equations, a calibration or a model, with its doubts repeated; and the filter's keywords."""
    kind, keywords = _kind(source), {k: v for k, v in filtering.items() if k != "physics"}
    if kind == "a calibration":
        system = calibration(source, filtering.get("physics"), equations)
    elif kind == "equations":
        refuse(kind, {"physics": filtering.get("physics")})
        system = maker(source, equations)()
    else:
        system = cr.load(source)
        refuse("a model", equations, filtering)
    for doubt in system.reliability.doubts:
        warnings.warn(doubt, cr.ChaosReconWarning, stacklevel=1)
    return system, keywords


def columns_of(system: Any) -> list[str]:
    """The names that a system knows a column by."""
    return list(dict.fromkeys([*system.components, *system._sensors, *system._inputs]))


def with_drive(run: Given, system: Any) -> Given:
    """A command's keywords, with the table that --drive names."""
    path = run["drive"]
    return run | {"drive": path and measurements([path], None, {}, columns_of(system))}


def system_and_record(
    sources: Sequence[str],
    dt: float | None,
    equations: Given,
    reading: Given,
    fitting: Given,
    run: Given,
) -> tuple[Any, Given]:
    """A system, and a command's keywords with the tables that --along and --drive name.

    With --along, --dt and the reading options are those of that record.
    """
    path = run["along"]
    own = (None, {}) if path and kind_of(sources) != "measurements" else (dt, reading)
    system = system_of(sources, own[0], equations, own[1], fitting, run["seed"], run["progress"])
    record = path and measurements([path], dt, reading, columns_of(system))
    return system, with_drive(run, system) | {"along": record}


def measurements(
    paths: Sequence[str], dt: float | None, reading: Given, components: Sequence[str] = ()
) -> Any:
    """One recording, or a list of them. Says what was read."""
    recordings = []
    for path in paths:
        data = understood(path, dt, reading, lambda summary: tell(f"Read {summary}.")).data
        recordings.append(_respelled(data, components))
    return recordings[0] if len(recordings) == 1 else recordings


def understood(
    path: str, dt: float | None, reading: Given, report: Callable[[str], None] | None = None
) -> Any:
    """The `Reading` of a file, by the reading options. Its summary goes to `report`."""
    options = {**reading, "time": False} if reading.get("time", "").lower() == "none" else reading
    since, until = reading.get("since", -math.inf), reading.get("until", math.inf)
    if not since < until:
        raise Mistake(f"--from must be a time before --to; got {since:g} and {until:g}.")
    options = {k: v for k, v in options.items() if k not in ("since", "until")}
    if _kind(path) == "equations":
        raise Mistake(f"{path} is not a file of measurements. Make one with simulate -o.")
    from chaosrecon.data.coercion import RUN_TIME
    from chaosrecon.io import assembly
    from chaosrecon.io import reading as files

    found = files.understood(path, dt=dt, **options)
    if report:
        report(found.data.attrs["summary"])
    if options.keys() == reading.keys():
        return found
    runs = found.runs
    if RUN_TIME not in found.data.coords:  # They share the clock of the longest.
        runs = {k: r.assign_coords(time=found.data.time[: r.time.size]) for k, r in runs.items()}
    runs = {
        name: _between(run, since, until, f"{path} ({name})" if len(found.runs) > 1 else path)
        for name, run in runs.items()
    }
    return found._replace(data=assembly.padded(list(runs.values())), runs=runs)


def _between(data: Any, since: float, until: float, path: str) -> Any:
    # A time that is typed as it was printed must not lose its sample to rounding.
    slack, (first, last) = 1e-6 * data.attrs["dt"], data.time.values[[0, -1]]
    part = data.sel(time=slice(since - slack, until + slack))
    if part.sizes["time"] < 2:
        raise Mistake(
            f"--from and --to leave no record: the times of {path} run from {first:.10g} to "
            f"{last:.10g}. Give times between those."
        )
    first, last = part.time.values[[0, -1]]
    tell(f"Kept {part.sizes['time']:,} samples, from t = {first:.10g} to {last:.10g}.")
    return part


def _respelled(data: Any, components: Sequence[str]) -> Any:
    """A column `X (m)` is the component `x`, where nothing else could be."""

    def bare(name: str) -> str:
        return re.sub(r"\s*[(\[].*[)\]]$", "", name).casefold()

    labels = data.component.values.tolist()
    for i, label in enumerate(labels):
        alike = [name for name in components if bare(name) == bare(label)]
        if len(alike) == 1 and alike != [label] and list(map(bare, labels)).count(bare(label)) == 1:
            tell(f"Column {label!r} is taken as the component {alike[0]!r}.")
            labels[i] = alike[0]
    return data.assign_coords(component=labels)


def _kind(text: str) -> str:
    path = os.path.expanduser(text)
    if script(text) or built_in(text):
        return "equations"
    if os.path.isfile(path):
        with open(path, "rb") as file:
            # Only an HDF5 file is worth the import that it takes to ask.
            if file.read(4) != b"\x89HDF":
                return "measurements"
        from chaosrecon.io.container import kind_of as saved_kind

        return _SAVED.get(saved_kind(path) or "", "measurements")
    if os.path.exists(path):
        return "measurements"
    if re.search(r"[./\\]", text):
        raise Mistake(f"There is no file {text}. Check the path.")
    close = sorted(difflib.get_close_matches(text.lower(), BUILT_INS, 2))
    raise Mistake(
        f"{text!r} is neither a file nor a built-in ({', '.join(BUILT_INS)}). "
        + (
            f"Did you mean {' or '.join(close)}?"
            if close
            else "For your own equations, use file.py:name."
        )
    )
