"""The forms in which users may give their measurements and results, for annotations."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias, TypeVar

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

#: One record of samples along time.
TimeSeries: TypeAlias = xr.Dataset | xr.DataArray | pd.DataFrame | pd.Series | ArrayLike
#: One record, or several recordings of one system.
Observations: TypeAlias = TimeSeries | Sequence[TimeSeries]
#: The size or the kind of the sensors' noise, for all columns or by column.
SensorNoise: TypeAlias = float | str | Mapping[str, float | str]
#: One result.
Data: TypeAlias = xr.Dataset | xr.DataArray
#: A result that keeps its kind as it passes through a function.
Result = TypeVar("Result", xr.Dataset, xr.DataArray)
#: One result, or several by name.
Sources: TypeAlias = Data | Mapping[str, Data]
