"""A trained LSTM in closed loop, as a system."""

import dataclasses
import math
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, ArrayLike, PyTree

from .._checks import listing
from ..systems.evidence import Along
from ..systems.protocol import State, Tangents
from ..systems.remaking import replaced
from .network.jacobian import closed_step, closed_tangent_step
from .network.lstm import LSTM, read_one
from .protocol import Habits, Network
from .training.windows import Scaling
from .verdict.evidence import Measured, NetworkEvidence

UNCHECKED = (
    "The equations that taught this model were not checked against its measurements, and it shares "
    "any error of theirs. Fit it again to have them checked."
)


@dataclasses.dataclass(frozen=True, eq=False)
class FitReport:
    """How a model came to be, and what was found of it. No kernel reads this."""

    #: "PI", "LH" or "observations".
    kind: str = "observations"
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    history: xr.Dataset = dataclasses.field(default_factory=xr.Dataset)
    score: float = math.nan
    parameters: dict[str, float | np.ndarray] = dataclasses.field(default_factory=dict)
    time_unit: str = "time unit"
    coordinates: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    #: The steps that a blank memory needs to find the state, and the longest gap to bridge.
    warmup: int = 40
    bridge: int = 0
    #: The equations as text, and their Lyapunov time. A model never needs them to run.
    physics: str = ""
    lyapunov_time: float = math.nan
    #: How the equations stood against the data, as in `Calibrated`; empty if nobody looked.
    verdict: str = ""
    #: The other networks of the ensemble, each with its state.
    replicas: tuple[tuple[LSTM, np.ndarray], ...] = ()
    #: See `NetworkEvidence`.
    doubts: tuple[str, ...] = ()
    conditional: float = -math.inf
    modes: int = 4
    duration: float = math.inf
    expected: tuple[tuple[float, ...], ...] = ()
    along_data: tuple[float, float] = (math.nan, math.nan)
    along: Along = Along()  # noqa: RUF009 (it is a tuple)
    starts: Any = ()
    systematic: tuple[float, ...] = ()
    remarks: tuple[str, ...] = ()
    measured: Measured | None = None


#: Networks that share it run one compiled program.
BLANK = FitReport()


class Model(Network):
    """A trained network, as `fit` and `load` return it.

    It is a system, so `trajectory`, `forecast` and `lyapunovspectrum` take it. Its state is the
    network's memory u = [c; h], and its `u0` already lies on its attractor.

    Attributes
    ----------
    components, observed : tuple of str
        The variables that it predicts, and those of them that it reads.
    dt : float
        The time that one step of the network takes.
    score : float
        The error of its forecasts of held-out measurements, in standard deviations.
    history : xarray.Dataset
        `loss`, `validation` and each estimated parameter, along `update`.
    parameters : dict
        The estimates of the equations' parameters, if any were made.
    settings : dict
        Every setting of the fit, with its recipe and seed.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> henon = cr.systems.henon()
    >>> x = cr.observe(cr.trajectory(henon, 3000, transient=50), observed="x")
    >>> model = cr.fit(x, physics=henon, cells=16, updates=1000)
    >>> model.observed, model.components
    (('x',), ('x', 'y'))
    """

    lstm: LSTM
    u0: np.ndarray
    scaling: Scaling
    dt: float = eqx.field(static=True)
    components: tuple[str, ...] = eqx.field(static=True)
    account: FitReport

    def step(self, u: State, t: ArrayLike) -> State:
        return closed_step(self.lstm, u)

    def tangent_step(self, u: State, vectors: Tangents, t: ArrayLike) -> tuple[State, Tangents]:
        return closed_tangent_step(self.lstm, u, vectors)

    def physical(self, u: State) -> Array:
        return self.scaling.mean + self.scaling.scale * self.lstm.read_out(u[self.lstm.cells :])

    def _read(self, u: State, y: Array) -> State:
        mean, scale = (one[self._fed] for one in self.scaling)
        c, h = jnp.split(u, 2)
        return jnp.concatenate(read_one(self.lstm, (c, h), (y - mean) / scale))

    _on_attractor = True

    @property
    def _blank(self) -> np.ndarray:
        return np.zeros_like(self.u0)

    @property
    def _bare(self) -> Self:
        return replaced(self, account=BLANK)

    @property
    def _habits(self) -> Habits:
        account, settings = self.account, self.account.settings
        mean, scale = self.scaling.pick(self.lstm.observed)
        return Habits(
            account.warmup,
            account.warmup * (10 if settings.get("carry") else 1),
            settings.get("thin", 1),
            account.bridge,
            (mean, 5 * settings.get("amplitude", 1) * scale),
            account.lyapunov_time,
        )

    @property
    def observed(self) -> tuple[str, ...]:
        return tuple(self.components[i] for i in self.lstm.observed)

    @property
    def history(self) -> xr.Dataset:
        """`loss`, the closed-loop `validation` error and each learned parameter, by `update`."""
        return self.account.history.copy(deep=True)

    @property
    def settings(self) -> dict[str, object]:
        """Every setting of the fit, with its recipe and seed."""
        return dict(self.account.settings)

    @property
    def score(self) -> float:
        """The closed-loop error on held-out measurements, in standard deviations."""
        return self.account.score

    @property
    def parameters(self) -> dict[str, Any]:
        """The estimates of the equations' parameters, if `learn` or a calibration made any."""
        return dict(self.account.parameters)

    @property
    def time_unit(self) -> str:
        return self.account.time_unit

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        return self.account.coordinates

    @property
    def _modes(self) -> int:
        return self.account.modes

    @property
    def _evidence(self) -> NetworkEvidence:
        account = self.account
        replicas = tuple(dataclasses.replace(self, lstm=net, u0=u) for net, u in account.replicas)
        remarks = account.remarks
        doubts, checked = account.doubts, account.kind != "PI" or account.verdict
        if not checked and not any("not be held against" in doubt for doubt in doubts):
            # With replay, a network has learned the equations far more than the data.
            if account.settings.get("replay"):
                doubts = (*doubts, UNCHECKED)
            else:
                remarks = (UNCHECKED,)
        return NetworkEvidence(
            replicas=replicas,
            doubts=doubts,
            conditional=account.conditional,
            duration=account.duration,
            pinned=len(self.observed) if account.kind == "LH" else 0,
            expected=account.expected if checked else (),
            along_data=account.along_data,
            along=account.along,
            starts=account.starts,
            systematic=account.systematic,
            remarks=remarks,
            measured=account.measured,
        )

    def __repr__(self) -> str:
        kind = "LSTM" if self.account.kind == "observations" else f"{self.account.kind}-LSTM"
        hidden = [name for name in self.components if name not in self.observed]
        thin = self.account.settings.get("thin", 1)
        parts = [
            f"{kind}, {self.lstm.cells} cells, dt={self.dt:g}" + f" ({thin} samples)" * (thin > 1),
            f"observed {listing(self.observed, 5)}",
            *([f"hidden {listing(hidden, 5)}"] if hidden else []),
        ]
        return f"Model({'; '.join(parts)})"


def to_float64(tree: PyTree) -> LSTM:
    """`tree` as float64 NumPy arrays, in which a model runs."""
    return jax.tree.map(lambda leaf: np.asarray(leaf, float), tree)
