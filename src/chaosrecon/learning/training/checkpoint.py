"""Training's state on disk, tied to the fit that it belongs to."""

import dataclasses
import hashlib
from pathlib import Path
from typing import Any

import jax
import numpy as np
import xarray as xr

from ..._precision import precision
from ...assimilation.problem import match_step
from ...data.record import TrainingData
from ...errors import InputError
from ...io.atomic import PathLike, require_writable
from ...io.disk.container import read_container, write_container
from ...systems.protocol import System
from .loop import Member
from .plan import Plan, components_of

#: Format 2 adds `calibrate` to the request, and format 3 the name of each array.
FORMAT = 3


class Checkpoint:
    """The file at `path`, for a `request`: the keywords of `fit` that JSON can hold."""

    def __init__(self, path: PathLike, request: dict[str, Any]) -> None:
        require_writable(path)
        self.path, self.request = path, request
        self.data: xr.Dataset | None = None
        self.about: dict[str, Any] = {}
        if Path(path).expanduser().exists():
            self.data, self.about = read_container(path, "checkpoint", FORMAT)
            if "calibrate" not in self.about["request"]:
                # The fit began on the equations as they were given, and goes on so.
                self.about["request"]["calibrate"] = False
                self.about["format_1"] = True
            if self.about.get("format_1"):
                self.request = request = request | {"calibrate": False}
        self._require_same(request)

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that the fit began with, which hold even if the defaults have changed."""
        # These settings did not exist in earlier formats, which trained as with these values.
        absent = {"forgetting": 0.0, "free_runs": 0.0, "stopping": "forecast"}
        saved = absent | self.about["settings"] if self.about else {}
        return {k: v for k, v in saved.items() if v is not None}

    def require_inputs(self, record: TrainingData, physics: System | None) -> None:
        # Format 1 knew the equations by the step that the network gave them.
        thin = self.settings["thin"] if self.about.get("format_1") else 0
        self.request = self.request | _inputs(record, physics, thin)
        self._require_same(self.request)

    def resume(self, fresh: list[Member]) -> tuple[list[Member], int]:
        """The members and the rounds done."""
        if self.data is None:
            return fresh, 0
        leaves = _by_name(fresh)
        # Earlier formats have the arrays in the order of the tree, and only their sizes to tell.
        names = self.about.get("names", list(leaves))
        saved = {name: self.data.get(f"leaf_{i}", ()) for i, name in enumerate(names)}
        if jax.tree.map(np.size, saved) != jax.tree.map(np.size, leaves):
            raise InputError(
                f"{self.path} holds the optimiser's state as another version of optax keeps it. "
                "Resume it with the version that began it, or give another path."
            )
        arrays = [np.asarray(saved[name]).reshape(np.shape(x)) for name, x in leaves.items()]
        return jax.tree.unflatten(jax.tree.structure(fresh), arrays), self.about["rounds"]

    def save(self, plans: list[Plan], members: list[Member], rounds: int) -> None:
        # The arrays are flat, since the same settings rebuild the same shapes.
        leaves = _by_name(members)
        arrays = {
            f"leaf_{i}": (f"size_{np.size(leaf)}", np.ravel(leaf))
            for i, leaf in enumerate(leaves.values())
        }
        # What differs among the plans belongs to the recipe's grid, which gives it again.
        first, *others = (dataclasses.asdict(one.settings) for one in plans)
        settings = {k: v for k, v in first.items() if all(one[k] == v for one in others)}
        about = {
            "request": self.request,
            "settings": settings,
            "rounds": rounds,
            "names": [*leaves],
        }
        about["format_1"] = self.about.get("format_1", False)
        write_container(self.path, "checkpoint", FORMAT, arrays, about)

    def _require_same(self, request: dict[str, Any]) -> None:
        saved = self.about.get("request", request)
        if differ := [name for name, value in request.items() if saved.get(name) != value]:
            raise InputError(
                f"{self.path} is the checkpoint of another fit: it differs in {', '.join(differ)}. "
                "Repeat that fit to resume it, or give another path."
            )


def _by_name(members: list[Member]) -> dict[str, np.ndarray]:
    """Each array under the fields that lead to it. optax does not promise to keep their order."""
    return {jax.tree_util.keystr(path): leaf for path, leaf in jax.tree.leaves_with_path(members)}


def _inputs(record: TrainingData, physics: System | None, thin: int) -> dict[str, Any]:
    """Fingerprints of the data and of the equations."""
    components = components_of(record, physics)
    data = hashlib.sha256(repr((record.observed, components, record.dt)).encode())
    for array in (record.measured, record.labels):
        data.update(np.ascontiguousarray(() if array is None else array).data)
    equations = None
    if physics is not None:
        physics = match_step(physics, record.dt * thin, record.time_unit)[0] if thin else physics
        # The equations are known by what they do, to a precision on which machines agree.
        with precision(64):
            moved = np.asarray(physics.step(jax.numpy.asarray(physics.u0), 0.0)) - physics.u0
        equations = f"{physics!r} {np.abs(moved) @ np.arange(1, moved.size + 1):.8g}"
    return {"data": data.hexdigest(), "equations": equations}
