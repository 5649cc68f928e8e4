"""What a system's sensors would record of a run."""

from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, ArrayLike

from ..._arrays import AnyArray
from ..._checks import Selection, listing
from ..._precision import precision
from ..._types import Observations
from ...data import observations
from ...data.grids import AXES
from ...errors import InputError
from ..protocol import System, field_names, require_system
from .driving import drive_from
from .probes import Probes, probes_of, with_probed
from .sensors import Sensor, is_probe, require_known


def readings(
    data: Observations,
    system: System,
    observed: Selection | None,
    hidden: Selection | None,
    noise: float | str,
    seed: int,
) -> xr.Dataset:
    """What the sensors of `system` read of the states in `data`, and then its inputs."""
    require_system(system)
    full, sensors = observations.as_observations(data, uneven=True), system._rig.sensors
    if not full.attrs["labelled"] and full.sizes["component"] == len(system.components):
        full = full.assign_coords(component=list(system.components)).assign_attrs(labelled=1)
    time, inputs = full.time.values, {}
    if system._rig.inputs:
        drive = drive_from(system, data)
        system = system._rig.driven(drive, system.t0)
        inputs = dict(zip(system._rig.inputs, drive.at(time).T, strict=True))
    names = [name for name in full.component.values.tolist() if name not in inputs]
    # A component can be picked by name beside the sensors.
    extra = [
        name for name in names if name not in sensors and (observed is not None or not sensors)
    ]
    sensors = sensors | dict.fromkeys(extra, Sensor())
    signals = _signals(system, sensors, full)
    clean = {c: _conditioned(system, sensors[c], signal, time) for c, signal in signals.items()}
    kinds = {column: one.noise for column, one in sensors.items()}
    picked = observations.picked(_table(clean, full), observed, hidden, noise, seed, kinds)
    columns = {
        column: _limited(sensors[column], values)
        for column, values in zip(
            picked.component.values.tolist(), picked.state.values.T, strict=True
        )
    }
    return _table(columns | inputs, picked)


def _table(columns: dict[str, np.ndarray], like: xr.Dataset) -> xr.Dataset:
    state = ("time", "component"), np.column_stack(list(columns.values()))
    return xr.Dataset({"state": state}, {"time": like.time, "component": list(columns)}, like.attrs)


def derived_fields(data: xr.Dataset, system: System) -> dict[str, xr.Variable]:
    """The fields that are not the state's own, on the grid, from the states in `data`."""
    require_system(system)
    full, space = observations.as_observations(data, uneven=True), system._space
    if system._rig.inputs:
        system = system._rig.driven(drive_from(system, data), system.t0)
    own = () if space is None else field_names(system)[:1] if space.fields is None else space.fields
    states, found = _whole(system, full, "A further field"), {}
    for name in (name for name in field_names(system) if name not in own):
        with precision(64):
            values = np.asarray(_on_grid(system, name, states, full.time.values))
        found[name] = xr.Variable(("time", *AXES[: values.ndim - 1]), values)
    return found


def _whole(system: System, full: xr.Dataset, who: str) -> np.ndarray:
    names = full.component.values.tolist()
    if missing := sorted(set(system.components) - set(names)):
        raise InputError(f"{who} needs {listing(missing)}. Give the whole state.")
    if system._fields and len(names) > len(system.components) + len(system._rig.inputs):
        raise InputError("The states lie on a finer grid. Give the system as many points.")
    return full.state.sel(component=list(system.components)).values


def _signals(system: System, sensors: dict[str, Sensor], full: xr.Dataset) -> dict[str, np.ndarray]:
    """What each sensor would read if it were true."""
    columns = dict(zip(full.component.values.tolist(), full.state.values.T, strict=True))
    computed = {c: one for c, one in sensors.items() if callable(one.reads) or is_probe(one)}
    found = {}
    if computed:
        states = _whole(system, full, f"Sensor {next(iter(computed))!r}")
        functions = [one.reads if callable(one.reads) else None for one in computed.values()]
        with precision(64):
            values = _sensed(system, functions, probes_of(computed), states, full.time.values)
        found = dict(zip(computed, np.asarray(values).T, strict=True))
    for column, sensor in sensors.items():
        require_known(column, sensor)
        if column not in found and (name := sensor.reads or column) not in columns:
            raise InputError(f"Sensor {column!r} needs {name}. Give the whole state.")
    return {c: found[c] if c in found else columns[one.reads or c] for c, one in sensors.items()}


def _conditioned(
    system: System, sensor: Sensor, signal: np.ndarray, time: np.ndarray
) -> np.ndarray:
    if sensor.lag:
        signal = _lagged(signal, time, sensor.lag, sensor.digital or system.discrete)
    return sensor.gain * signal + sensor.offset


@eqx.filter_jit
def _sensed(
    system: System,
    functions: Sequence[Callable[..., ArrayLike] | None],
    probes: Probes,
    states: AnyArray,
    time: Array,
) -> jax.Array:
    def one(row: tuple[jax.Array, jax.Array]) -> jax.Array:
        values = jnp.array([0.0 if f is None else system._rig.read(f, *row) for f in functions])
        return with_probed(values, probes, system, *row)

    return jax.lax.map(one, (states, time), batch_size=64)


@eqx.filter_jit
def _on_grid(system: System, name: str, states: AnyArray, time: Array) -> jax.Array:
    fields = system._fields
    assert fields is not None
    return jax.lax.map(lambda row: fields.values(name, *row), (states, time), batch_size=64)


def _lagged(signal: np.ndarray, time: np.ndarray, lag: float, digital: bool) -> np.ndarray:
    """The sensor starts in step with its signal. Between samples the signal is a spline."""
    from scipy.interpolate import CubicSpline

    known = np.isfinite(signal)
    x, t = signal[known], time[known]
    decay = np.exp(-np.diff(t) / lag)
    if digital or len(t) < 2:
        push = (1 - decay) * x[1:]
    else:
        # With a cubic p for its signal, s = p − τp′ + τ²p″ − τ³p‴, and a part that decays.
        spline = CubicSpline(t, x)
        smooth = spline(t) - lag * spline(t, 1) + lag**2 * spline(t, 2)
        push = smooth[1:] - decay * smooth[:-1] - (1 - decay) * lag**3 * 6 * spline.c[0]
    for k in range(len(push)):
        x[k + 1] = decay[k] * x[k] + push[k]
    found = np.full(len(signal), np.nan)
    found[known] = x
    return found


def _limited(sensor: Sensor, values: np.ndarray) -> np.ndarray:
    if sensor.period:
        values = values % sensor.period
    return values.clip(*sensor.limits) if sensor.limits else values
