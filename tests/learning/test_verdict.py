"""The rules for a learned system, on made-up estimates."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from chaosrecon.learning.verdict.evidence import NetworkEvidence
from chaosrecon.learning.verdict.learned import pool
from chaosrecon.stability.checks.verdict import Estimate

GOOD = [1.0, 0.0, -2.0]


def pooled(*fits, **evidence):
    def estimate(values):
        values = np.array(values)
        ones = np.ones(values.size, bool)
        return Estimate(values, 1e-6 * ones, ones, values == 0, "chaotic", True, (), values[None])

    system = SimpleNamespace(_evidence=NetworkEvidence(**evidence))
    return pool(system, [estimate(values) for values in fits])


def test_two_standard_errors_are_students_interval_over_the_seeds():
    leading = [0.98, 1.0, 1.03]
    found = pooled(*([value, 0.0] for value in leading))
    low, high = stats.ttest_1samp(leading, 0).confidence_interval(0.95)
    assert found.exponent[0] + 2 * found.stderr[0] * np.array([-1, 1]) == pytest.approx([low, high])


def test_the_errors_reach_the_equations_exponents_past_a_conserved_zero():
    found = pooled(GOOD, expected=((1.04, 0, 0, -2.1), (0,) * 4))
    assert 2 * found.stderr == pytest.approx([0.04, 0, 0.1], abs=1e-5)


@pytest.mark.parametrize(
    ("fits", "evidence", "trusted", "words"),
    [
        ([GOOD] * 3, {}, 3, ""),
        ([GOOD] * 3, {"conditional": -2.5}, 2, "forgets its own state"),
        ([GOOD, GOOD, [1, 0, -2.2]], {}, 2, "agree closely"),
        ([GOOD], {}, 2, "agree closely"),
        ([GOOD], {"pinned": 3}, 3, "one network"),
        ([GOOD, GOOD, [0.7, 0, -2]], {}, 0, "seeds disagree"),
        ([GOOD] * 3, {"doubts": ("No skill.",)}, 0, "No skill."),
        ([GOOD] * 3, {"along_data": (1.4, 0.02)}, 0, "along the data"),
        ([GOOD] * 3, {"duration": 10.0}, 0, "too close to zero"),
        ([GOOD], {"expected": ((1, 0, -9), (0, 0, 0))}, 2, "give other values"),
        ([GOOD], {"expected": ((1, 0, 0, -2), (0,) * 4), "conditional": -1.0}, 3, ""),
        # 7% off is a fair estimate, unless the network has modes of its own there.
        ([GOOD], {"expected": ((1, 0, -2.15), (0, 0, 0)), "conditional": -9.0}, 3, ""),
        (
            [GOOD],
            {"expected": ((1, 0, -2.15), (0, 0, 0)), "conditional": -1.9},
            2,
            "give other values",
        ),
    ],
)
def test_what_is_trusted_and_the_reason_given(fits, evidence, trusted, words):
    found = pooled(*fits, **evidence)
    assert found.trusted.tolist() == [mode < trusted for mode in range(3)]
    assert words in " ".join(found.notes)
    assert found.regime == ("chaotic" if trusted else "undetermined")
