"""Whether sensor noise and the network's own dynamics explain how its forecasts go wrong.

Noise of the size of the one-step error is added to what the network reads, and moves its forecast
by d(t). If the system is deterministic and has been learned, the true error e(t) grows as d(t)
does. Noise that drives the system makes it grow faster, at the rate d/dt log(e / d).
"""

import numpy as np

from ..network.lstm import LSTM
from ..training.plan import Plan
from ..training.validation import predict
from ..training.windows import evenly, gather, starts

#: Errors are followed up to this many standard deviations, beyond which they level off.
_SATURATED = 0.3
#: The geometric mean of the size of a standard normal variable.
_NORMAL = 0.5298


def error_growth(lstm: LSTM, plan: Plan) -> tuple[float, float]:
    """The one-step error in standard deviations, and the unexplained rate for each step."""
    (length, rows), warmup = plan.trial.batch.inputs.shape[:2], plan.trial.warmup
    thin, amplitude, rng = plan.settings.thin, plan.objective.amplitude, np.random.default_rng(0)
    first = evenly(starts(plan.record.usable, (length - 1) * thin + 1), 2 * rows)
    batch = gather(plan.record, first, length, thin, plan.scaling, plan.components)
    read, truth = batch.inputs[:warmup], batch.targets[warmup:]

    forecast = np.asarray(predict(lstm, read, len(truth)))
    error = (forecast - truth) / amplitude
    noise = 1.4826 * np.nanmedian(np.abs(error[0]), axis=0)
    shaken = read + noise * amplitude * rng.standard_normal(read.shape, np.float32)
    moved = (np.asarray(predict(lstm, shaken, len(truth))) - forecast) / amplitude
    moved = moved + noise * rng.standard_normal(moved.shape)

    e, d = (np.nanmean(np.log(np.abs(z) / _NORMAL + 1e-9), axis=(1, 2)) for z in (error, moved))
    leads = max(2, int(np.argmax(np.r_[e, np.inf] > max(np.log(_SATURATED), e[0] + np.log(2)))))
    early, late = (e - d)[: max(1, leads // 8)].mean(), (e - d)[leads // 2 : leads].mean()
    return float(noise.mean()), float((late - early) / leads)
