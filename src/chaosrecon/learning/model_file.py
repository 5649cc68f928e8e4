"""A model as one NetCDF file. docs/model-file.md describes the format."""

from typing import Any

import numpy as np
import xarray as xr

from .._keys import field_of
from .._results import frozen
from ..errors import InputError
from ..io.atomic import PathLike
from ..io.disk.container import read_container, write_container
from ..series.local_maps import LocalMaps
from ..systems.evidence import Along
from .model import FitReport, Model, to_float64
from .network.lstm import LSTM
from .training.windows import Scaling
from .verdict.evidence import Measured

#: Format 2 adds the verdict on the equations, and what is known along the data.
FORMAT = 2

_WEIGHTS = {
    "input_weight": ("input", "gate"),
    "hidden_weight": ("cell", "gate"),
    "bias": ("gate",),
    "output_weight": ("cell", "component"),
    "output_bias": ("component",),
}
#: The keys of the account, and the order of the lists in it. A field that is renamed keeps its key.
_ACCOUNT = (
    "kind", "settings", "history", "score", "parameters", "time_unit", "coordinates", "warmup",
    "bridge", "physics", "lyapunov_time", "verdict", "doubts", "floor", "modes", "duration",
    "expected", "along_data", "along", "leeway", "remarks", "measured",
)  # fmt: skip
_ALONG = ("exponent", "stderr", "span", "running")
_MEASURED = ("exponent", "stderr", "noise", "unexplained", "change", "local")
_LOCAL = ("exponent", "stderr", "delays", "lag", "noise", "flow", "reliable", "gain")


def save_model(model: Model, path: PathLike) -> None:
    account = model.account
    networks, states = zip((model.lstm, model.u0), *account.replicas, strict=True)
    arrays: dict[str, object] = {
        name: (("member", *dims), np.stack([getattr(net, name) for net in networks]))
        for name, dims in _WEIGHTS.items()
    }
    arrays["memory"] = (("member", "unit"), np.stack(states))
    arrays["mean"], arrays["scale"] = (("component", values) for values in model.scaling)
    plain = {
        **{key: getattr(account, field_of(key)) for key in _ACCOUNT},
        "history": account.history.to_dict(),
        "parameters": {k: np.asarray(v).tolist() for k, v in account.parameters.items()},
        "coordinates": {k: v.tolist() for k, v in account.coordinates.items()},
    }
    if len(account.starts):
        arrays["starts"] = (("member", "start", "unit"), account.starts)
    plain["along"] = [getattr(account.along, name) for name in _ALONG]
    if (measured := account.measured) is not None:
        local = [getattr(measured.local, name) for name in _LOCAL]
        plain["measured"] = [*(getattr(measured, name) for name in _MEASURED[:-1]), local]
    about = {"dt": model.dt, "components": model.components, "observed": model.observed}
    about["twins"] = measured.twins if measured else ()
    write_container(path, "model", FORMAT, arrays, {**about, "account": plain})


def load_model(path: PathLike) -> Model:
    data, about = read_container(path, "model", FORMAT)
    try:
        return _model(data, about)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a whole model ({error}). Train it again.") from error


def _model(data: xr.Dataset, about: dict[str, Any]) -> Model:
    components = tuple(about["components"])
    plain = {field_of(key): frozen(value) for key, value in about["account"].items()}
    observed = tuple(map(components.index, about["observed"]))
    members = [
        (to_float64(LSTM(*(data[name].values[i] for name in _WEIGHTS), observed=observed)), state)  # type: ignore[misc]
        for i, state in enumerate(data["memory"].values)
    ]
    rebuilt: dict[str, Any] = {
        "history": xr.Dataset.from_dict(plain["history"]),
        "parameters": {
            k: np.asarray(v) if np.ndim(v) else v for k, v in plain["parameters"].items()
        },
        "coordinates": {k: np.asarray(v) for k, v in plain["coordinates"].items()},
        "replicas": tuple(members[1:]),
        "along": Along(**dict(zip(_ALONG, plain.get("along", ()), strict=False))),
        "starts": data["starts"].values if "starts" in data else (),
    }
    if measured := plain.get("measured"):
        local: Any = LocalMaps(**dict(zip(_LOCAL, measured[-1], strict=True)))
        fields = dict(zip(_MEASURED, (*measured[:-1], local), strict=True))
        rebuilt["measured"] = Measured(**fields, twins=frozen(about.get("twins", ())))
    scaling = Scaling(data["mean"].values, data["scale"].values)
    return Model(
        lstm=members[0][0],
        u0=members[0][1],
        scaling=scaling,
        dt=about["dt"],
        components=components,
        account=FitReport(**plain | rebuilt),
    )
