"""The linear forecast that a network has to beat."""

import numpy as np

from ..training.plan import Plan
from ..training.windows import starts


def linear_errors(plan: Plan) -> np.ndarray:
    """The `trial_errors` of a least-squares linear predictor, on the observed components.

    Each lead has its own regression on the recent past, which no linear process can better.
    """
    record, thin, trial = plan.record, plan.settings.thin, plan.trial
    channels, leads = len(plan.observed), len(trial.batch.inputs) - trial.warmup
    lags = max(1, min(trial.warmup, 256 // channels))
    first = starts(record.usable & ~plan.held, (lags + leads - 1) * thin + 1)
    targets = trial.batch.targets[trial.warmup :][..., plan.observed]
    if not first.size:
        return np.zeros_like(targets)
    first = first[:: 1 + len(first) * leads * channels // 10_000_000]
    rows = first + thin * np.arange(lags + leads)[:, None]
    stretches = plan.scaling.pick(plan.observed).normalise(record.inputs[rows])

    def design(past: np.ndarray) -> np.ndarray:
        return np.column_stack([*past[-lags:], np.ones(past.shape[1])])

    past, future = design(stretches[:lags]), np.column_stack(list(stretches[lags:]))
    gram = past.T @ past
    ridge = 1e-12 * np.trace(gram) / len(gram) * np.eye(len(gram))
    weights = np.linalg.solve(gram + ridge, past.T @ future)
    forecast = design(trial.batch.inputs[: trial.warmup]) @ weights
    return forecast.reshape(-1, leads, channels).swapaxes(0, 1) - targets
