"""Training's state on disk, tied to the fit that it belongs to."""

import dataclasses
import hashlib
from pathlib import Path
from typing import Any

import jax
import numpy as np
import xarray as xr

from ..._precision import precision
from ...errors import InputError
from ...io.atomic import PathLike, require_writable
from ...io.container import read_container, write_container
from .loop import Member
from .plan import Plan

FORMAT = 1


class Checkpoint:
    """The file at `path`, for a `request`: the keywords of `fit` that JSON can hold."""

    def __init__(self, path: PathLike, request: dict[str, Any]) -> None:
        require_writable(path)
        self.path, self.request = path, request
        self.data: xr.Dataset | None = None
        self.about: dict[str, Any] = {}
        if Path(path).expanduser().exists():
            self.data, self.about = read_container(path, "checkpoint", FORMAT)
        self._require_same(request)

    @property
    def settings(self) -> dict[str, Any]:
        """Those that the fit began with, which hold even if the defaults have changed since."""
        return {k: v for k, v in self.about.get("settings", {}).items() if v is not None}

    def resume(self, plan: Plan, fresh: list[Member]) -> tuple[list[Member], int]:
        """The members and the rounds done."""
        self.request = self.request | _inputs(plan)
        self._require_same(self.request)
        if self.data is None:
            return fresh, 0
        leaves, tree = jax.tree.flatten(fresh)
        saved = [self.data[f"leaf_{i}"].values.reshape(np.shape(x)) for i, x in enumerate(leaves)]
        return jax.tree.unflatten(tree, saved), self.about["rounds"]

    def save(self, plan: Plan, members: list[Member], rounds: int) -> None:
        # Flat, in the order of the tree: the same settings rebuild the same shapes.
        arrays = {
            f"leaf_{i}": (f"size_{np.size(leaf)}", np.ravel(leaf))
            for i, leaf in enumerate(jax.tree.leaves(members))
        }
        settings = dataclasses.asdict(plan.settings)
        about = {"request": self.request, "settings": settings, "rounds": rounds}
        write_container(self.path, "checkpoint", FORMAT, arrays, about)

    def _require_same(self, request: dict[str, Any]) -> None:
        saved = self.about.get("request", request)
        if differ := [name for name, value in request.items() if saved.get(name) != value]:
            raise InputError(
                f"{self.path} is the checkpoint of another fit: it differs in {', '.join(differ)}. "
                "Repeat that fit to resume it, or give another path."
            )


def _inputs(plan: Plan) -> dict[str, Any]:
    """Fingerprints of the data and of the equations."""
    record, physics = plan.record, plan.physics
    data = hashlib.sha256(repr((record.observed, plan.components, record.dt)).encode())
    for array in (record.measured, record.labels):
        data.update(np.ascontiguousarray(() if array is None else array).data)
    equations = None
    if physics is not None:
        # What the equations do, to a precision on which machines agree.
        with precision(64):
            moved = np.asarray(physics.step(jax.numpy.asarray(physics.u0), 0.0)) - physics.u0
        equations = f"{physics!r} {np.abs(moved) @ np.arange(1, moved.size + 1):.8g}"
    return {"data": data.hexdigest(), "equations": equations}
