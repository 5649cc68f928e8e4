"""Drives the tangent loop: the start, the transient, the span, and pauses for Ctrl-C."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
import numpy.typing as npt

from ..._arrays import AnyArray
from ..._checks import require_memory
from ..._precision import precision
from ..._progress import progress_bar
from ...errors import DivergenceError
from ...systems.failures import diverged, explained
from ...systems.protocol import System, keyed, too_coarse
from ...systems.remaking import replaced
from ...systems.rules.diffusion import as_key
from ...systems.rules.indices import require_within_tables
from ..cost import step_cost
from ..field import traits
from .balancing import LARGEST, balance, jacobians
from .benettin import BLOCKS, BenettinState, block_edges, landmarks, propagate
from .discretised import Discretised, spectral
from .request import Request, rounded

#: E-foldings of λ1 that the default transient and the default span aim at.
_SETTLE, _MEASURE = 100, 50_000
#: Nominal seconds that a default span may take: as a rule, and for a system that needs more.
_BUDGET, CEILING = 1.0, 40.0
#: The states at which the Jacobian is sampled.
_SAMPLES = 32


class GrowthLog(NamedTuple):
    """What one system did over the measured span."""

    #: The steps at which blocks start and end, and each vector's log growth in each block.
    edges: np.ndarray
    growth: np.ndarray
    #: Some entries of the state at each edge, and the same entries of `u0`.
    path: np.ndarray
    origin: np.ndarray
    #: For each vector, the share of steps that lost it to rounding, and the mean of qᵀJq.
    lost: np.ndarray
    rate: np.ndarray
    #: Whether the equations depend on time, and the mean QR interval in steps.
    forced: bool
    interval: float
    #: A note if the grid could not follow its last state.
    coarse: str = ""


class Pilot(NamedTuple):
    """A short run that finds one system's time scale."""

    end: BenettinState[np.ndarray]
    steps: int
    #: Over its last stage: |λ1| dt, the mean QR interval in steps, and the mean of qᵀJq.
    folds: float
    interval: float
    rate: np.ndarray


class Runner:
    """Runs systems that differ only in their arrays, side by side, on one compiled program."""

    def __init__(self, systems: Sequence[System], request: Request) -> None:
        members, size, k = len(systems), systems[0].u0.size, request.k
        require_memory(
            8 * members * (16 * size * (k + 1) + 3 * BLOCKS * (k + min(size, 64))),
            f"Carrying {k:,} tangent vectors of {size:,} entries",
            "Ask for fewer exponents with k.",
        )
        key = as_key(request.seed)
        self.systems = systems = [keyed(system, key) for system in systems]
        self.request = request
        with explained():
            self.cost = members * step_cost(systems[0], k)
        self.longest = max(1, min(request.interval or 1000, int(0.2 / self.cost)))
        dt = np.full(members, float(systems[0].dt))
        self.stacked = Discretised(side_by_side(systems), dt, np.ones((members, size)))

    def measure(
        self,
    ) -> tuple[BenettinState[np.ndarray], BenettinState[np.ndarray], dict[int, GrowthLog]]:
        """The states before and after the measured span, and a log of each member that lasted."""
        start, pilot = self.settled()
        steps = self.request.steps or self.default_steps(pilot or self.pilot(start))
        edges = start.step + block_edges(steps)
        end = self.run(start, edges[1:], "exponents")
        blocks, first = len(edges) - 1, self.systems[0]
        path = np.concatenate([landmarks(start.u)[None], end.path[:blocks]])
        # The last edge has no step after it, so its state stands at the step before.
        times = first.t0 + np.minimum(edges, edges[-1] - 1) * first.dt
        require_within_tables(first, path[:, 0] if first.u0.size <= 64 else end.u[:1], times)
        logs = {
            i: GrowthLog(
                edges,
                end.growth[:blocks, i],
                path[:, i],
                landmarks(system.u0),
                end.lost[i] / steps,
                end.rate[i] / steps,
                bool(end.forced[i]),
                steps / int(end.factorisations),
                coarse=too_coarse(system, np.asarray(end.u)[i, None]),
            )
            for i, system in enumerate(self.systems)
            if end.ended[i] < 0
        }
        return start, end, logs

    def first(self) -> BenettinState[np.ndarray]:
        """The state and vectors before the transient."""
        request, rng = self.request, np.random.default_rng(self.request.seed)
        u = np.stack([system.u0 for system in self.systems]).astype(float)
        basis = np.linalg.qr(rng.standard_normal((u.shape[1], request.k)))[0]
        vectors = np.broadcast_to(basis, (len(u), *basis.shape))
        now = _fresh(u, vectors, 0, 1, np.full(len(u), -1))
        if request.seed and request.transient != 0:
            # Chaos turns this into an independent orbit. One factor for the whole state keeps
            # every linear symmetry, and a start on a fixed point stays on it.
            moves = (self.run(now, [1]).u != u).any(axis=1, keepdims=True)
            now = now._replace(u=u * (1 - moves * 1e-9 * rng.uniform(0.1, 1)))
        return now

    def state_at(self, u: np.ndarray, vectors: np.ndarray, step: int) -> BenettinState[np.ndarray]:
        """The loop's state for a single system."""
        return _fresh(u[None], vectors[None], step, 1, [-1])

    def settled(self) -> tuple[BenettinState[np.ndarray], Pilot | None]:
        """The state and vectors after the transient, and the pilot if that is what chose it."""
        now, pilot = self._transient()
        # Only the attractor shows which units suit it. Vectors found in others may be spoilt.
        if ((scale := self._scale(now)) != self.stacked.scale).any():
            self.stacked = Discretised(self.stacked.system, self.stacked.dt, scale)
            now, pilot = self._transient()
        return now, pilot

    def _transient(self) -> tuple[BenettinState[np.ndarray], Pilot | None]:
        if self.request.transient is None:
            pilot = self.pilot(self.first())
            return pilot.end, pilot
        return self.run(self.first(), [self.request.transient]), None

    def _scale(self, now: BenettinState[np.ndarray]) -> np.ndarray:
        """Units for the tangent vectors, from the Jacobians over a short stretch from `now`."""
        system = self.systems[0]
        if _width(system) == 1 or system._origin.learned or now.ended.min() >= 0:
            return self.stacked.scale
        # The points of a single field share one unit.
        if spectral(system) or (samples := self.jacobians(now)) is None:
            return self.stacked.scale
        per_step = system.dt if traits(system).differential else 1
        couplings = np.abs(np.nan_to_num(samples, posinf=0, neginf=0)).sum(axis=3).mean(axis=1)
        sizes = np.stack([balance(per_step * coupling) for coupling in couplings])
        return np.tile(sizes, system.u0.size // sizes.shape[1])

    def jacobians(self, now: BenettinState[np.ndarray]) -> np.ndarray | None:
        """`field.jacobian` by member, over a short stretch from `now`; of a large state, there."""
        if _width(self.systems[0]) > LARGEST:
            return None
        states, steps = now.u[:, None], now.step[None]
        if now.u.shape[1] <= 64:
            cheap = min((self.request.steps or math.inf) / 64, 0.01 / self.cost)
            steps = now.step + block_edges(int(np.clip(cheap, _SAMPLES, 4096)))[1:]
            picks = np.linspace(0, len(steps) - 1, _SAMPLES).round().astype(int)
            states, steps = self.run(now, steps).path[picks].swapaxes(0, 1), steps[picks]
        with precision(64), explained():
            return np.asarray(jacobians(self.stacked, states, steps))

    def pilot(self, now: BenettinState[np.ndarray]) -> Pilot:
        """Run in doubling stages until λ1 has had time to act, or for as long as comes cheap."""
        cheap = min(_BUDGET / 8 / self.cost, self.request.steps or math.inf)
        most = max(1, int(min(max(cheap, 4096), CEILING / 4 / self.cost)))
        done, stage = 0, min(128, most)
        while True:
            now, done = self.run(now, [now.step + stage]), done + stage
            folds = abs(float(now.growth[0, 0, 0])) / stage
            if folds * done >= _SETTLE or done >= most or now.ended[0] >= 0:
                return Pilot(
                    now, done, folds, stage / max(1, int(now.factorisations)), now.rate[0] / stage
                )
            # A short last stage would give a poor rate.
            stage = done if 3 * done < most else most - done

    def default_steps(self, pilot: Pilot) -> int:
        """Many Lyapunov times if they come cheap, and never much less than the pilot took."""
        # The pilot's count is NaN if it diverged.
        folds = pilot.folds if pilot.folds > 0 else 1e-300
        wanted = min(_MEASURE / folds, _BUDGET / self.cost)
        return rounded(max(wanted, min(4 * pilot.steps, CEILING / self.cost)), self.systems[0].dt)

    def run(
        self,
        start: BenettinState[np.ndarray],
        ends: Sequence[int | AnyArray] | AnyArray,
        label: str = "transient",
        *,
        halved: bool = False,
        longest: int | None = None,
    ) -> BenettinState[np.ndarray]:
        """A new state from where `start` stands, over blocks that end at the steps `ends`.

        If `halved`, all steps are half as long. `longest` caps the QR interval.
        """
        longest = longest or self.longest * (1 + halved)
        systems = replaced(self.stacked, dt=self.stacked.dt / 2) if halved else self.stacked
        interval = min(int(start.interval), longest)
        now = _fresh(start.u, start.vectors, start.step, interval, start.ended)
        edges = np.pad(np.asarray(ends, np.int64), (0, BLOCKS - len(ends)), "edge")
        last, chunk = int(edges[-1]), math.ceil(0.1 / self.cost)
        bar = progress_bar(last - int(now.step), label, self.request.progress)
        with bar, precision(64), explained():
            while (step := int(now.step)) < last and (now.ended < 0).any():
                began = time.perf_counter()
                limits = np.array([min(step + chunk, last), longest])
                now = jax.tree.map(np.asarray, propagate(systems, now, edges, limits))
                bar.update(int(now.step) - step)
                chunk = math.ceil(chunk * min(4, 0.5 / (time.perf_counter() - began + 1e-9)))
        return now

    def failure(self, state: BenettinState[np.ndarray], member: int) -> DivergenceError | None:
        """Why a member ended early, if it did."""
        step = int(state.ended[member])
        return None if step < 0 else ended_early(self.systems[member], state.u[member], step)


def ended_early(system: System, u: AnyArray, step: int) -> DivergenceError:
    """The error for a run whose state, `u`, or else its vectors were not finite at `step`."""
    when = system.t0 + step * system.dt
    if not np.abs(u).max() < 1e50:
        return diverged(system, when, u)
    return DivergenceError(
        f"The tangent vectors diverged at t = {when:g} while the state stayed finite. "
        "The rule has no finite derivative there: look for a root, a norm or a division at zero."
    )


def _width(system: System) -> int:
    """How many entries of the state can have units of their own."""
    return len(system.components) if system._past else system.u0.size


def side_by_side(systems: Sequence[System]) -> System:
    """Systems that differ only in their arrays, as one with a further first axis on each."""
    return jax.tree.map(
        lambda *leaves: np.stack(leaves) if eqx.is_array(leaves[0]) else leaves[0], *systems
    )


def _fresh(
    u: np.ndarray,
    vectors: np.ndarray,
    step: int | np.ndarray,
    interval: int | np.ndarray,
    ended: npt.ArrayLike,
) -> BenettinState[np.ndarray]:
    members, _, k = vectors.shape
    return BenettinState(
        u,
        vectors,
        step=np.asarray(step, np.int64),
        block=np.zeros((), np.int64),
        interval=np.asarray(interval, np.int64),
        factorisations=np.zeros((), np.int64),
        growth=np.zeros((BLOCKS, members, k)),
        path=np.zeros((BLOCKS, *landmarks(u).shape)),
        lost=np.zeros((members, k)),
        rate=np.zeros((members, k)),
        forced=np.zeros(members, bool),
        ended=np.asarray(ended, np.int64),
    )
