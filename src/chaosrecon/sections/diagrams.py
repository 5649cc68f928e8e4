"""`poincaresos` and `orbitdiagram`, named as in DynamicalSystems.jl."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import numpy.typing as npt
import xarray as xr

from .._checks import listing, positions, positive, require_memory
from .._precision import precision
from .._progress import progress_bar
from .._results import provenance, series
from .._types import Observations, TimeSeries
from ..data.observations import as_recordings
from ..errors import DivergenceError, InputError, warn
from ..systems.failures import explained
from ..systems.instruments.driving import driven, require_covered
from ..systems.protocol import System, keyed, require_system
from ..systems.remaking import remake
from ..systems.rules.diffusion import as_key
from ..systems.simulation import trajectory
from ..xla.programs import outline
from .crossings import Hits, Section, is_exact
from .sampled import of_samples
from .search import hits_of, run_of, settled_hits

#: The crossings that a default span aims at: of a section, and for each value of a diagram.
_POINTS, _HITS = 2000, 100
#: A trial ends at so many crossings, or steps.
_TRIAL, _PATIENCE = 12, 2**15
#: The most numbers in the states of the runs that go side by side.
_WIDTH = 1024
_UNSTABLE = (
    "Rounding or the start puts the orbit exactly on an unstable one, so no points are given"
)


def poincaresos(
    system_or_series: System | Observations,
    T: float | None = None,
    plane: object = None,
    direction: int = 1,
    *,
    transient: float | None = None,
    drive: TimeSeries | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> xr.Dataset:
    """A Poincaré surface of section: the states at which an orbit passes through a plane.

    Differential equations are stopped at each crossing, to rounding error. Measurements, networks,
    delay equations and noisy flows are interpolated between their samples. Under noise, each
    passage through the plane counts once. At an impact or a reset, the state is that just before.

    Parameters
    ----------
    system_or_series : System, Dataset or array
        A system to run; or a record, a trajectory or a reconstruction.
    T : float, optional
        The time that is searched. By default all of a series, or about 2,000 crossings of a run.
    plane : (component, level) or callable, optional
        Where that component has that value; by default x = 0, or else the first one's zero. For a
        system it may be a function `g(u, params, t)`, which is zero on the surface: sin(ωt) looks
        at a driven system once in each period.
    direction : {1, -1, 0}
        Which crossings count: 1 if the component is rising, -1 if it is falling, and 0 for both.
    transient : float, optional
        The time that is left out first. By default none of a series, and a tenth of `T` for a run.
    drive, seed, progress
        As for `trajectory`.

    Returns
    -------
    xarray.Dataset
        `state(time, component)` at the crossings, which `plot.phase` draws as dots.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> spring = cr.Flow(lambda u, p, t: [u[1], -u[0]], [0, 1], dt=0.01, components=["x", "v"])
    >>> cr.poincaresos(spring, 10, ("x", 0.5), transient=0).time.values.round(6).tolist()
    [0.523599, 6.806784]
    """
    span = None if T is None else positive("T", T)
    lead = None if transient is None else positive("transient", transient, or_zero=True)
    if isinstance(system_or_series, System):
        system = keyed(driven(system_or_series, drive), as_key(seed))
        names, unit, beside = system.components, system.time_unit, system.coordinates
        section = _section(plane or (_usual(names), 0.0), direction, system)
        skipped, steps = _spans([system], section, span, lead, _POINTS, 0.1)
        with progress_bar(skipped + steps, "finding crossings", progress) as bar:
            [hits] = hits_of([system], section, skipped, steps, seed, bar.update)
        if hits.end is None:
            # It names the time and the cause.
            trajectory(system, system.dt, transient=(skipped + steps) * system.dt, seed=seed)
            raise DivergenceError("The state diverged. Check the parameters and u0.")
        about: dict[str, object] = {
            "system": repr(system),
            "T": steps * system.dt,
            "transient": skipped * system.dt,
        }
        searched = (
            run_of(system, skipped, min(steps, _PATIENCE), seed) if not len(hits.time) else None
        )
    else:
        searched, *more = as_recordings(system_or_series, uneven=True)
        if more or callable(plane):
            raise InputError("Give one recording at a time, and its plane as (component, level).")
        names, unit = searched.component.values.tolist(), searched.attrs["time_unit"]
        beside = {
            str(k): v.values
            for k, v in searched.coords.items()
            if v.dims == ("component",) and k != "component"
        }
        section, about = _plane(plane or (_usual(names), 0.0), direction, names), {}
        first = float(searched.time[0]) + (lead or 0)
        searched = searched.sel(time=slice(first, span and first + span))
        if searched.sizes["time"] < 2:
            raise InputError("T and transient leave nothing of the record. Change them.")
        time, values = searched.time.values, searched.state.values
        hits = of_samples(
            time, values, section, values[:, section.column] - section.level, noisy=True
        )
    if not len(hits.time):
        raise _never_crossed(section, names, searched)
    usual = float(np.median(np.diff(hits.time))) if len(hits.time) > 1 else math.nan
    where = "g = 0" if section.function else f"{names[section.column]} = {section.level:g}"
    about |= {"plane": where, "direction": section.direction}
    return series(
        hits.state, hits.time, names, dt=usual, time_unit=unit, coordinates=beside, **about
    )


def orbitdiagram(
    system: System,
    parameter: Mapping[str, npt.ArrayLike],
    component: str | int | None = None,
    *,
    T: float | None = None,
    transient: float | None = None,
    plane: object = None,
    direction: int = 1,
    drive: TimeSeries | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> xr.Dataset:
    """A bifurcation diagram: where the motion ends up, for each value of a parameter.

    The points are a map's values, or a flow's maxima. A cycle gives a few, and chaos a band. A flow
    that has come to rest gives its resting value. Every run starts from `u0`.

    Parameters
    ----------
    system : System
        Equations, calibrated or not, or a `Recurrent`, with named parameters.
    parameter : dict
        One parameter's name, and its values.
    component : label or position
        Which to record; by default x, or else the first.
    T : float, optional
        The time that is recorded. By default about 100 maxima, or 200 iterations.
    transient : float, optional
        The time that is left out first. By default four times `T`, or of its default if longer.
    plane, direction : optional
        As for `poincaresos`, to record the crossings of a plane in place of the maxima.
    drive, seed, progress
        As for `trajectory`.

    Returns
    -------
    xarray.Dataset
        `point`, along the parameter and `hit`, padded with NaN; and `diverged`, which is true
        where a run did, and left no points.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> diagram = cr.orbitdiagram(cr.systems.logistic(), {"r": [2.5, 3.2]})
    >>> [sorted(set(row)) for row in diagram.point.values.round(3).tolist()]
    [[0.6], [0.513, 0.799]]
    """
    require_system(system)
    name, values = _axis(parameter)
    [index] = positions(
        [_usual(system.components) if component is None else component], system.components
    )
    section = Section(index) if plane is None else _section(plane, direction, system)
    span = None if T is None else positive("T", T)
    lead = None if transient is None else positive("transient", transient, or_zero=True)
    base: System = keyed(driven(system, drive), as_key(seed))
    systems = [
        remake(getattr(base, "bare", lambda: base)(), **{name: one}) for one in values.tolist()
    ]
    some = systems[:: math.ceil(len(systems) / 8)]
    alike = is_exact(systems[0]) and not system._noise and len({*map(outline, systems)}) == 1
    skipped, steps = _spans(
        some if alike else some[:1], section, span, lead, _HITS * (1 + system.discrete), 4
    )
    rows, unstable = list[np.ndarray | None](), np.zeros(len(systems), bool)
    for i, one in enumerate(
        _side_by_side(systems, alike, section, (skipped, steps), seed, progress)
    ):
        # A flow that has no maxima has come to rest.
        rests, unstable[i] = plane is None and not (len(one.time) or one.unstable), one.unstable
        rows.append(
            None if one.end is None else one.end[[index]] if rests else one.state[:, index].copy()
        )
    diverged = np.array([row is None for row in rows])
    points = np.full(
        (len(rows), max(0 if row is None else len(row) for row in rows) or int(unstable.any())),
        np.nan,
    )
    for place, row in zip(points, rows, strict=True):
        if row is not None:
            place[: len(row)] = row
    if diverged.all():
        raise DivergenceError(f"The state diverged at every {name}. Check the values and u0.")
    if not points.size:
        first = systems[int(diverged.argmin())]
        raise _never_crossed(
            section, system.components, run_of(first, skipped, min(steps, _PATIENCE), seed)
        )
    causes = {"The state diverged": diverged, _UNSTABLE: unstable}
    notes = [
        f"{cause} at {name} = {listing(values[where].round(9), 6)}."
        for cause, where in causes.items()
        if where.any()
    ]
    for note in notes:
        warn(note)
    kind = "values" if system.discrete else "maxima" if plane is None else "crossings"
    attrs = provenance(
        system=repr(system),
        component=system.components[index],
        points=kind,
        T=steps * systems[0].dt,
        transient=skipped * systems[0].dt,
        time_unit=system.time_unit,
        notes="\n".join(notes),
    )
    return xr.Dataset(
        {"point": ((name, "hit"), points), "diverged": (name, diverged)}, {name: values}, attrs
    )


def _side_by_side(
    systems: list[System],
    alike: bool,
    section: Section,
    spans: tuple[int, int],
    seed: int,
    progress: bool | None,
) -> Iterator[Hits]:
    """Run systems that are `alike` in groups that share a program, and others one by one."""
    first = systems[0]
    groups = math.ceil(len(systems) / (max(1, _WIDTH // first.u0.size) if alike else 1))
    width = math.ceil(len(systems) / groups)
    size = 8 * spans[1] * (len(systems) + 4 * width * len(first.components)) * first.discrete
    require_memory(size, "The diagram", "Shorten T, or take fewer values.")
    with progress_bar(len(systems) * sum(spans), "orbit diagram", progress) as bar:
        for start in range(0, len(systems), width):
            group = (systems[start : start + width] + systems[-1:] * width)[:width]
            # The parameter may be the step itself.
            skipped, steps = (round(count * first.dt / group[0].dt) for count in spans)
            yield from settled_hits(group, section, skipped, steps, seed, bar.update)[
                : len(systems) - start
            ]


def _usual(names: Sequence[str]) -> str:
    return "x" if "x" in names else names[0]


def _axis(parameter: object) -> tuple[str, np.ndarray]:
    remedy = "Give one parameter and its values, such as {'c': np.linspace(2, 6, 400)}."
    if not isinstance(parameter, Mapping) or len(parameter) != 1:
        raise InputError(f"An orbit diagram has one parameter. {remedy}")
    [(name, given)] = parameter.items()
    values = np.atleast_1d(np.asarray(given))
    if (
        values.ndim > 1
        or not values.size
        or values.dtype.kind not in "iuf"
        or not np.isfinite(values).all()
    ):
        raise InputError(f"The values of {name} must be a list of finite numbers. {remedy}")
    if name in ("point", "hit", "diverged"):
        raise InputError(f"The name {name!r} is taken by the result. Rename that parameter.")
    return name, values


def _section(plane: object, direction: int, system: System) -> Section:
    if system.discrete:
        raise InputError(
            "A map jumps, and crosses no plane. Its trajectory is its own section: draw that with "
            "plot.phase. If it stands for a flow, give it a dt."
        )
    section = _plane((0, 0.0) if callable(plane) else plane, direction, system.components)
    if callable(plane):
        with precision(64), explained():
            jax.eval_shape(lambda u: system._rig.read(plane, system.physical(u), 0.0), system.u0)
    return section._replace(function=plane) if callable(plane) else section


def _plane(plane: Any, direction: int, names: Sequence[str]) -> Section:
    if isinstance(direction, bool) or direction not in (1, -1, 0):
        raise InputError(f"direction must be 1 (rising), -1 (falling) or 0; got {direction!r}.")
    try:
        which, level = (plane, None) if isinstance(plane, str) else plane
        level = np.float64(level)
    except (TypeError, ValueError):
        level = np.float64(np.nan)
    if level.ndim or not np.isfinite(level):
        raise InputError(f'plane must be a component and a level, such as ("x", 0); got {plane!r}.')
    return Section(positions([which], names)[0], level, int(direction))


def _spans(
    some: Sequence[System],
    section: Section,
    T: float | None,
    transient: float | None,
    hits: int,
    share: float,
) -> tuple[int, int]:
    """The steps to skip and to search: by default a `share` of those for `hits`, and those."""
    system, usual = some[0], hits
    room = (
        math.inf
        if system._rig.drive is None
        else int((system._rig.drive.end - system.t0) / system.dt)
    )
    if not system.discrete and (T is None or (transient is None and share > 1)):
        trials = hits_of(some, section, 0, int(min(_PATIENCE, room)), 0, int, _TRIAL)
        gaps = [np.diff(one.time).mean() for one in trials if len(one.time) > 2]
        usual = round(hits * np.median(gaps) / system.dt) if gaps else _PATIENCE
    steps = int(min(usual, room / (1 + share))) if T is None else math.floor(T / system.dt + 1e-6)
    skipped = max(0, int(min(share * (max(steps, usual) if share > 1 else steps), room - steps)))
    skipped = skipped if transient is None else round(transient / system.dt)
    if not steps:
        raise InputError(f"T is less than one step, {system.dt:g}. Lengthen T.")
    require_covered(system, system.t0, system.t0 + (skipped + steps) * system.dt)
    return skipped, steps


def _never_crossed(section: Section, names: Sequence[str], run: Any) -> InputError:
    way = {1: " upward", -1: " downward", 0: ""}[section.direction]
    if section.function is not None:
        return InputError(
            f"The orbit never crosses g = 0{way}. Check g and direction, or lengthen T."
        )
    name, values = names[section.column], run.state.values[:, section.column]
    return InputError(
        f"The orbit never crosses {name} = {section.level:g}{way}: {name} runs from "
        f"{np.nanmin(values):.4g} to {np.nanmax(values):.4g}. Take a level between those, change "
        "direction, or lengthen T."
    )
