"""The span over which covariant vectors are reported, sample by sample."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from tqdm import tqdm

from ..._precision import precision
from ...systems.protocol import System
from ..benettin.benettin import LOST, block_edges, landmarks, measured
from ..benettin.runs import GrowthLog, Pilot, Runner
from ..checks.audit import audit
from ..checks.verdict import Estimate, judge, qualified
from .ginelli import Passes, Point, Segment, shown_size
from .pairs import smallest_angles

#: The most samples at which a network's memory is kept.
_ANCHORS = 16


class Window:
    """Runs the forward pass at once. Each sample takes `parts` of the QR intervals `steps`."""

    def __init__(
        self, passes: Passes, first: Point, steps: np.ndarray, parts: int, bar: tqdm
    ) -> None:
        self.passes, self.first, self.parts = passes, first, parts
        self.stride, samples = int(steps[:parts].sum()), len(steps) // parts
        k = first.vectors.shape[1]
        self.state = np.empty((samples, len(passes.system.components)))
        self.growth, self.loss = np.zeros((samples, k)), np.zeros(k)
        self.segments: list[Segment] = []
        done = 0
        for segment, trace, self.end in passes.forward(first, steps):
            sample, part = np.divmod(done + np.arange(len(segment.steps)), parts)
            growth, loss = measured(trace.r, np)
            np.add.at(self.growth, sample, growth)
            self.state[sample[part == 0]] = trace.state[part == 0, : self.state.shape[1]]
            self.loss = np.maximum(self.loss, loss.max(axis=0))
            self.segments.append(segment)
            done += len(segment.steps)
            bar.update(int(segment.steps.sum()))

    def estimate(self, runner: Runner, pilot: Pilot) -> Estimate:
        """The exponents over the span, judged as those of `lyapunovspectrum` are."""
        system, edges = self.passes.system, block_edges(len(self.state) - 1)
        with precision(64):
            origin = np.asarray(system.physical(jnp.asarray(system.u0)))
        record = GrowthLog(
            edges=self.first.step + edges * self.stride,
            growth=np.add.reduceat(self.growth[:-1], edges[:-1]),
            path=landmarks(self.state[edges]),
            origin=landmarks(origin),
            lost=self.loss > LOST,
            rate=pilot.rate,
            forced=bool(pilot.end.forced[0]),
            interval=self.stride / self.parts,
        )
        start, end = (runner.state_at(*point) for point in (self.first, self.end))
        checked = audit(runner, start, end, {0: record})[0]
        return qualified(system, judge(system, record, checked, sort=False))

    def backward(self, last: np.ndarray, pairs: list[Any], keep: bool, bar: Any) -> dict[str, Any]:
        """The variables that need the covariant vectors themselves."""
        (samples, k), components = self.growth.shape, self.state.shape[1]
        vector = np.empty((samples * keep, k, shown_size(self.passes.system)))
        angle, growth = np.empty((samples, len(pairs))), np.zeros((samples, k))
        # A model's vectors are unit in its memory; growth is wanted in physical length.
        lengths = np.empty((samples + 1, k))
        lengths[-1] = np.linalg.norm(self.passes.basis_at(self.end) @ last, axis=0)
        done = samples * self.parts
        system, anchors = self.passes.system, list[tuple[int, np.ndarray, np.ndarray]]()
        each = zip(self.segments[::-1], self.passes.backward(self.segments, last), strict=True)
        for ((u, basis, _), *_), (trace, coefficients, grown) in each:
            done -= len(grown)
            if keep and system._origin.learned and not done % self.parts:
                hidden = (self.passes.stacked.scale[0][:, None] * basis) @ coefficients[0]
                anchors = [(done // self.parts, u, hidden.T), *anchors[: _ANCHORS - 1]]
            sample, part = np.divmod(done + np.arange(len(grown)), self.parts)
            np.add.at(growth, sample, grown)
            rows = slice(-done % self.parts, None, self.parts)
            found, at = trace.basis[rows] @ coefficients[rows], sample[part == 0]
            lengths[at] = np.sqrt(np.einsum("tck,tck->tk", found, found))
            if keep:
                vector[at] = found.mT / lengths[at, :, None]
            angle[at] = smallest_angles(found, pairs)
            bar.update(len(grown) * self.stride / self.parts)
        growth += np.diff(np.log(lengths), axis=0)
        return {
            **(labelled(vector, components) if keep else {}),
            **_memories(anchors, self.first.step, self.stride, system),
            **({"angle": (("time", "pair"), angle)} if pairs else {}),
            "growth_rate": (("time", "mode"), growth / (self.stride * self.passes.system.dt)),
        }


def _memories(
    anchors: list[tuple[int, np.ndarray, np.ndarray]], first: int, stride: int, system: System
) -> dict[str, Any]:
    """A network's whole state and vectors at a few samples, from which others can be checked."""
    if not anchors:
        return {}
    rows, states, vectors = map(np.array, zip(*anchors, strict=True))
    return {
        "anchor": ("anchor", system.t0 + (first + stride * rows) * system.dt),
        "memory": (("anchor", "unit"), states),
        "memory_vector": (("anchor", "mode", "unit"), vectors),
    }


def labelled(vector: np.ndarray, components: int) -> dict[str, Any]:
    """Unit vectors by name. Of a delay equation they are histories, and `vector` their present."""
    dims = ("time", "mode", "component")
    if vector.shape[2] == components:
        return {"vector": (dims, vector)}
    history = vector.reshape(*vector.shape[:2], -1, components)
    length = np.linalg.norm(history[:, :, 0], axis=2, keepdims=True)
    return {
        "vector": (dims, history[:, :, 0] / np.where(length > 0, length, 1)),
        "history": (("time", "mode", "lag", "component"), history),
    }
