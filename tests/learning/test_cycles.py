"""Training goes on while it pays, and resumes from a checkpoint across the restart."""

import numpy as np
import pytest

import chaosrecon as cr
from chaosrecon.learning import fitting
from chaosrecon.learning.training import loop

TONE = np.sin(0.5 * np.arange(1500)) ** 3
BRIEF = {"cells": 4, "updates": 160, "optimiser": "adam", "learning_rate": 0.03, "ensemble": 1}


@pytest.fixture(autouse=True)
def unexamined(monkeypatch):
    """`fit` gives the validation errors of the rounds that it ran."""

    def errors(plan, members, _):
        found = members[0].trace["validation"]
        raise StopIteration(found[~np.isnan(found)])

    monkeypatch.setattr(fitting, "examined", errors)


def validations(values, **settings):
    with pytest.raises(StopIteration) as stop:
        cr.fit(values, **BRIEF, patience=100, **settings)
    return stop.value.value


def test_a_second_cycle_is_run_on_what_can_be_learned_and_not_on_noise(monkeypatch, tmp_path):
    # So short a schedule gains less than one of full length.
    monkeypatch.setattr(loop, "_IMPROVING", 0.95)
    once, twice = validations(TONE), validations(TONE, cycles=2)
    np.testing.assert_array_equal(twice[: len(once)], once)
    assert len(twice) == 2 * len(once)
    assert twice[-1] < once[-1]
    assert len(validations(np.random.default_rng(0).normal(size=1500), cycles=2)) == len(once)

    def interrupted(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(loop, "_restarted", interrupted)
        validations(TONE, cycles=2, checkpoint=tmp_path / "half.nc")
    resumed = validations(TONE, cycles=2, checkpoint=tmp_path / "half.nc")
    np.testing.assert_array_equal(resumed, twice)
