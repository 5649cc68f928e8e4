"""A network needs one step, so a record that has none is resampled for it."""

import numpy as np
import pandas as pd
import pytest

import chaosrecon as cr
from chaosrecon.data.record import prepare

TIMES = 3 + np.cumsum(np.random.default_rng(0).uniform(0.01, 0.03, 900))


def signal(t):
    return pd.DataFrame({"t": t, "a": np.sin(3 * t), "b": np.cos(5 * t)})


@pytest.mark.parametrize("label_times", [TIMES, 0.01 * np.arange(2500)])
def test_an_uneven_record_and_its_labels_are_put_on_one_grid(label_times):
    with pytest.warns(cr.ChaosReconWarning, match=r"resampled onto a grid of dt = 0\.020"):
        record = prepare(signal(TIMES)[["t", "a"]], signal(label_times), None)
    np.testing.assert_allclose(np.diff(record.time), record.dt)
    truth = signal(record.time)[["a", "b"]].to_numpy()
    np.testing.assert_allclose(record.measured, truth[:, :1], atol=1e-3)
    np.testing.assert_allclose(record.labels, truth, atol=3e-3)


def test_channels_that_take_turns_are_brought_together():
    frame = signal(0.01 * np.arange(1800))
    frame.loc[::2, "a"] = frame.loc[1::2, "b"] = np.nan
    with pytest.warns(cr.ChaosReconWarning) as caught:
        record = prepare(frame, None, None)
    assert "dt = 0.02." in str(caught[0].message)
    truth = signal(record.time)[["a", "b"]]
    np.testing.assert_allclose(record.measured[1:], truth[1:], atol=1e-3)
