"""Closed-loop forecasts of held-out stretches. A small open-loop loss says little."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...data.record import TrainingData
from ...errors import InputError
from ..network.lstm import LSTM, closed_loop, open_loop
from .windows import Batch, Scaling, evenly, gather, longest_span, starts

#: The steps of a free run that shows a network's climate.
_FREE = 1500


class Trial(NamedTuple):
    """Stretches to forecast: the first `warmup` samples are read, the rest predicted."""

    batch: Batch
    warmup: int


def measured_trial(
    record: TrainingData, held: np.ndarray, thin: int, scaling: Scaling, components: tuple[str, ...]
) -> Trial:
    """The trial depends on the data alone, so that scores compare across settings."""
    room = longest_span(held) // thin
    if room < 8:
        raise InputError(
            "The held-out samples have no unbroken stretch long enough to forecast. Fill the gaps, "
            "record for longer, or raise the setting validation."
        )
    timescale = record.scale / thin
    warmup, lead = max(60, 5 * timescale), max(16, min(25 * timescale, 100))
    shrink = min(1, 0.6 * room / (warmup + lead))
    warmup, lead = max(2, int(shrink * warmup)), max(2, int(shrink * lead))
    first = np.unique(evenly(starts(held, (warmup + lead - 1) * thin + 1), 128))
    return Trial(gather(record, first, warmup + lead, thin, scaling, components), warmup)


@eqx.filter_jit
def predict(
    lstm: LSTM, inputs: Float[np.ndarray, "time row inputs"], lead: int
) -> Float[Array, "lead row outputs"]:
    """The `lead` states that follow `inputs`."""
    memory, _ = open_loop(lstm, lstm.blank(inputs.shape[1]), inputs)
    return lstm.read_out(jnp.concatenate([memory[1][None], closed_loop(lstm, memory, lead - 1)[1]]))


def trial_errors(lstm: LSTM, trial: Trial) -> np.ndarray:
    """Forecast minus target, (lead, row, component); NaN where the target is not known."""
    targets = trial.batch.targets[trial.warmup :]
    return np.asarray(predict(lstm, trial.batch.inputs[: trial.warmup], len(targets))) - targets


def held_out_loss(lstm: LSTM, trial: Trial, washout: int, window: int) -> float:
    """The mean squared error one step ahead, over the steps that carry a loss in training."""
    inputs = trial.batch.inputs[:-1][: washout + window]
    errors = np.asarray(_read(lstm, inputs)) - trial.batch.targets[1 : 1 + len(inputs)]
    return float(np.nanmean(errors[-window:] ** 2))


@eqx.filter_jit
def _read(lstm: LSTM, inputs: Float[np.ndarray, "time row inputs"]) -> Array:
    return lstm.read_out(open_loop(lstm, lstm.blank(inputs.shape[1]), inputs)[1])


def climate_error(
    lstm: LSTM, trial: Trial, record: TrainingData, thin: int, scaling: Scaling
) -> float:
    """How far free runs are from the record, in the distributions of the values and their changes.

    It is the sum of the two Wasserstein distances, each in the record's standard deviations.
    """
    free = np.asarray(predict(lstm, trial.batch.inputs[: trial.warmup, ::8], _FREE))
    own = free[_FREE // 5 :, :, lstm.observed]
    true = scaling.pick(lstm.observed).normalise(record.measured[: 20_000 * thin : thin, None])
    shares, total = np.linspace(0.01, 0.99, 50), 0.0
    for a, b in ((own, true), (np.diff(own, axis=0), np.diff(true, axis=0))):
        gaps = np.quantile(a, shares, axis=(0, 1)) - np.nanquantile(b, shares, axis=(0, 1))
        total += np.mean(np.abs(gaps) / np.nanstd(b, axis=(0, 1)))
    return float(total)


def score(errors: np.ndarray, spread: np.ndarray) -> float:
    """The geometric mean over leads and starts of the RMS error, in standard deviations.

    Errors grow exponentially, so in logarithms every lead counts, and not just the last.
    """
    squares = np.ma.masked_invalid((errors / spread) ** 2).mean(axis=-1)
    if not squares.count():
        return np.inf
    return float(np.exp(np.log(squares + 1e-12).mean() / 2))
