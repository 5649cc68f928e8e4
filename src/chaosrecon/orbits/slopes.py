"""`sensitivity`: the slope of a long-run mean in a parameter, from an ensemble of runs.

The parameter takes evenly spaced values about its own, with several runs at each. A cubic is fitted
to their means. Runs at one value differ by chance alone, so whatever the cubic leaves beyond that
is roughness of the mean itself, as periodic windows cause. The range is narrowed until none shows.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, ArrayLike
from scipy.special import fdtrc

from .._checks import count, listing, positions, positive
from .._precision import precision
from .._progress import progress_bar
from .._results import provenance
from ..errors import InputError, warn
from ..stability.benettin.request import parse_request
from ..stability.benettin.runs import Runner, side_by_side
from ..stability.cost import step_cost
from ..systems.failures import explained
from ..systems.protocol import System, keyed, require_system
from ..systems.remaking import replaced
from ..systems.rules.checks import check_function
from ..systems.rules.diffusion import as_key
from ..xla.fusion import Kernel, fused

#: The values of the parameter, as shares of the range; and the runs at each.
_LEVELS, _RUNS = np.linspace(-1, 1, 16), 4
#: The first range as a share of the parameter, and how often it may be cut to a third.
_FIRST, _CUTS = 0.1, 4
#: The runs go on until the slope has this relative error, or the nominal seconds are spent.
_AIM, _BUDGET = 0.004, 60.0
#: A slope is trusted up to this relative error, and roughness is ignored below this share of it.
_TRUSTED, _SMOOTH = 0.1, 0.02
#: The e-foldings of λ1 that a run takes to settle.
_SETTLE = 100


class Slope(NamedTuple):
    value: float
    #: The error from chance, and that from roughness, curvature and unsettled runs.
    chance: float
    bias: float
    smooth: bool
    #: The quantity's mean and standard deviation, and the length of each run in steps.
    mean: float
    spread: float
    steps: int


def sensitivity(
    system: System,
    of: str | int | Callable[..., ArrayLike] = 0,
    to: str | Sequence[str] | None = None,
    *,
    T: float | None = None,
    within: float | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> xr.Dataset:
    """How a long-run mean moves with each parameter.

    Sixty-four runs are made at nearby values of a parameter, and a curve is fitted to their means.
    In chaos a mean can be so rough that it has no slope, and the result is then not trusted.

    Parameters
    ----------
    system : System
        Equations or a calibration, with named parameters.
    of : label, position or callable
        The component whose mean is taken; or a function `(u, params, t)` that gives one number.
    to : str or sequence of str, optional
        The parameters; by default all that are single numbers.
    T : float, optional
        The length of each run. By default they go on until the slope is known to 0.4%, or for
        about half a minute.
    within : float, optional
        How far a parameter is moved at most; by default a tenth of its value, or 0.1 if it is zero.
    seed : int
        Chooses the runs.
    progress : bool, optional
        Whether to show a bar; by default, on a terminal.

    Returns
    -------
    xarray.Dataset
        Along `parameter`: the `slope`, its `stderr`, whether it is `trusted`, and the range
        `within` which it was taken. `mean` is the mean itself. `attrs["notes"]` says in words what
        is wrong, if anything.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> found = cr.sensitivity(cr.systems.lorenz63(), of="z", to="rho", T=200)
    >>> round(found.slope.item(), 1)
    1.0
    """
    require_system(system)
    names, seed = _parameters(system, to), count("seed", seed, least=0)
    steps = None if T is None else max(8, round(positive("T", T) / system.dt))
    within = None if within is None else positive("within", within)
    each: Any = system._evidence.draws or [system]
    own, *draws = each
    if callable(of):
        shown = getattr(own, "uncorrected", own)
        if hasattr(shown, "_trial"):
            check_function("of", of, shown._trial(), [()])
    of = of if callable(of) else positions(of, own.components)[0]
    ensemble = _Ensemble(own, of, steps, seed)
    rows, notes = [], list(system._evidence.doubts)
    with progress_bar(len(names), "slopes", progress, "parameter") as bar:
        for name in names:
            widest = within or _FIRST * (abs(float(own.params[name])) or 1)
            found, width = _narrowed(ensemble, own, name, widest, steps)
            others = [ensemble.slope(one, name, width, found.steps // 4) for one in draws[:5]]
            excess = np.mean([(a.value - found.value) ** 2 - a.chance**2 for a in others] or [0])
            error = np.sqrt(found.chance**2 + found.bias**2 + np.fmax(excess, 0))
            # A slope of zero has no relative error, so the quantity's own spread sets a floor.
            sharp = error <= _TRUSTED * max(abs(found.value), 0.2 * found.spread / widest)
            if not found.smooth:
                notes.append(
                    f"The mean has no slope in {name}: it is rough, or the runs diverge, even "
                    f"within ± {widest / 3**_CUTS:.2g}. Periodic windows or a bifurcation lie near."
                )
            elif not sharp:
                notes.append(
                    f"The slope in {name} is not trusted. Within ± {width:.2g}, where the mean "
                    "seems smooth, its error is too wide. It may have none; or use a longer T."
                )
            trusted = found.smooth and sharp and not system._evidence.doubts
            rows.append((found.value, error, trusted, width, found.mean))
            bar.update()
    if notes:
        warn(" ".join(notes))
    *columns, means = map(np.array, zip(*rows, strict=True))
    labels = ("slope", "stderr", "trusted", "within")
    variables: dict[str, tuple[str, np.ndarray]] = {
        k: ("parameter", v) for k, v in zip(labels, columns, strict=True)
    }
    quantity = getattr(of, "__name__", "function") if callable(of) else own.components[of]
    about = provenance(system=repr(system), of=quantity, seed=seed, T=T, notes="\n".join(notes))
    return xr.Dataset(variables | {"mean": np.median(means)}, {"parameter": names}, about)


def _parameters(system: Any, to: Any) -> list[str]:
    if inputs := list(system._rig.inputs):
        raise InputError(
            f"The system is driven by {listing(inputs)}, and has no long run of its "
            "own. Write the forcing as a function of t."
        )
    params = system.params if isinstance(getattr(system, "params", None), dict) else {}
    delays = getattr(getattr(system, "equations", system), "given", ())
    known = [k for k, v in params.items() if getattr(v, "shape", 0) == () and k not in delays]
    known = [name for name in known if params[name].dtype.kind == "f"]
    if not known:
        raise InputError(f"{system.name} has no parameters to vary. Give it a dict of params.")
    names = known if to is None else [to] if isinstance(to, str) else list(dict.fromkeys(to))
    if not names or set(names) - set(known):
        raise InputError(
            f"to must name parameters that are single real numbers, and no delays. There are "
            f"{listing(known)}; got {to!r}."
        )
    return names


def _narrowed(
    ensemble: "_Ensemble", system: System, name: str, widest: float, steps: int | None
) -> tuple[Slope, float]:
    """The slope over the widest range in which the mean is smooth; else the first finite one."""
    tried = []
    for width in widest / 3.0 ** np.arange(1 + _CUTS):
        tried.append((found := ensemble.slope(system, name, width, steps), float(width)))
        if found.smooth:
            return tried[-1]
    return next((one for one in tried if np.isfinite(one[0].value)), tried[-1])


class _Ensemble:
    """Starts on the system's attractor, from which runs are made at any nearby parameters."""

    def __init__(self, system: System, of: object, steps: int | None, seed: int) -> None:
        self.of, self.seed, members = of, seed, len(_LEVELS) * _RUNS
        runner = Runner([system], parse_request(system, None, 1, None, None, seed, False))
        pilot = runner.pilot(runner.first())
        if failure := runner.failure(pilot.end, 0):
            raise failure
        self.cost = members * (step_cost(system, 1) - step_cost(system, 0))
        longest = min(4 * pilot.steps, steps or np.inf, _BUDGET / 32 / self.cost)
        self.settle = int(max(256, min(_SETTLE / (pilot.folds + 1e-300), longest)))
        rng, self.first = np.random.default_rng([seed, 9]), int(pilot.end.step)
        # One factor for the whole state keeps every linear symmetry. Chaos then parts the runs.
        self.u = pilot.end.u[0] * (1 + 1e-6 * rng.uniform(-1, 1, (members, 1)))

    def slope(self, system: Any, name: str, width: float, steps: int | None) -> Slope:
        values = system.params[name] + width * np.repeat(_LEVELS, _RUNS)
        each = [replaced(system, params=system.params | {name: np.asarray(v)}) for v in values]
        systems = side_by_side(
            [keyed(one, as_key(64 * self.seed + i)) for i, one in enumerate(each)]
        )
        u, _ = self._run(systems, self.u, self.first, self.settle)
        done, part, sums = 0, -(-steps // 2) if steps else self.settle, list[Any]()
        while True:
            # Each round doubles the length, and so holds the later half against the earlier.
            u, later = self._run(systems, u, self.first + self.settle + done, part)
            sums, done = [sum(sums), later], done + part
            if done > part:
                found = _fitted(np.array(sums) / part, width, done)
                aim = _AIM * max(abs(found.value), 0.01 * found.spread / width)
                exact = found.chance < aim and (found.bias < 3 * aim or done > 16 * self.settle)
                rough = not found.smooth and done > 4 * self.settle
                if (
                    steps
                    or exact
                    or rough
                    or np.isnan(found.value)
                    or 2 * done * self.cost > _BUDGET
                ):
                    return found
            part = done

    def _run(
        self, systems: System, u: np.ndarray, first: int, steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The last states, and for each run the sums of the quantity and of its square."""
        sums, chunk = np.zeros((2, len(u))), max(1, int(1 / self.cost))
        for start in range(first, first + steps, chunk):
            counts = np.array([start, min(start + chunk, first + steps)])
            with precision(64), explained():
                u, more = map(np.asarray, _summed(systems, self.of, u, counts))
            sums += more
        return u, sums


@np.errstate(all="ignore")
def _fitted(halves: np.ndarray, width: float, steps: int) -> Slope:
    """Fit the slope to the means of a quantity and of its square, given as (half, power, run)."""
    if not np.isfinite(halves).all():
        return Slope(np.nan, np.nan, np.nan, False, np.nan, np.nan, steps)
    design = np.vander(_LEVELS, 4, increasing=True)
    solver, means = np.linalg.pinv(design), halves[:, 0].reshape(2, len(_LEVELS), _RUNS)
    runs, gain = means.mean(axis=0), np.linalg.norm(solver[1]) / width
    levels, chance = runs.mean(axis=1), runs.var(axis=1, ddof=1).mean() / _RUNS
    mean, slope = (solver @ levels)[:2] / [1, width]
    spread = np.sqrt(np.abs(halves[:, 1].mean() - mean**2))
    chance += (1e-13 * (abs(mean) + spread)) ** 2 + 1e-300
    # This is the classical test for lack of fit.
    freedom = len(_LEVELS) - 4, runs.size - len(_LEVELS)
    left = ((levels - design @ solver @ levels) ** 2).sum() / freedom[0]
    roughness = np.sqrt(max(left - chance, 0)) / width * (fdtrc(*freedom, left / chance) < 0.01)
    smooth = roughness <= _SMOOTH * max(abs(slope), 0.01 * spread / width)
    # Runs that have not settled give other slopes early and late.
    drift = solver[1] @ (means[1] - means[0]).mean(axis=1) / width
    unsettled = max(drift**2 - 4 * 4 * chance * gain**2, 0)
    # Higher powers are taken to move the slope by a third of what the cube has moved it.
    straight = _LEVELS @ levels / (_LEVELS @ _LEVELS) / width
    bias = np.sqrt(unsettled + (2 * roughness) ** 2 + ((slope - straight) / 3) ** 2)
    return Slope(slope, gain * np.sqrt(chance), bias, bool(smooth), mean, spread, steps)


@Kernel
def _summed(systems: System, of: object, u: Array, counts: Array) -> tuple[Array, Array]:
    return fused(_summing, systems, of, u, counts)


def _summing(systems: System, of: object, u: Array, counts: Array) -> tuple[Array, Array]:
    def one(system: System, u: Array, i: Array) -> tuple[Array, Array]:
        t, shown = system.t0 + i * system.dt, system.physical(u)
        return system.step(u, t), system._rig.read(of, shown, t) if callable(of) else shown[of]

    def step(i: Array, now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        axes = eqx.if_array(0), -1, None
        u, value = eqx.filter_vmap(one, in_axes=axes, out_axes=-1)(systems, now[0], i)
        return u, now[1] + value, now[2] + value**2

    zeros = jnp.zeros(len(u))
    u, *sums = jax.lax.fori_loop(counts[0], counts[1], step, (u.T, zeros, zeros))
    return u.T, jnp.stack(sums)
