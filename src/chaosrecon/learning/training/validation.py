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


def score(errors: np.ndarray, spread: np.ndarray) -> float:
    """The geometric mean over leads and starts of the RMS error, in standard deviations.

    Errors grow exponentially, so in logarithms every lead counts, and not just the last.
    """
    squares = np.ma.masked_invalid((errors / spread) ** 2).mean(axis=-1)
    if not squares.count():
        return np.inf
    return float(np.exp(np.log(squares + 1e-12).mean() / 2))
