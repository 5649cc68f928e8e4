"""Exponents along a given orbit, and what becomes of a free run that strays from it."""

import numpy as np
import pytest

import chaosrecon as cr
from chaosrecon.learning.protocol import Network
from chaosrecon.learning.verdict.evidence import NetworkEvidence
from chaosrecon.stability.along import Stretch, exponents_along


def along(system, states):
    stretch = Stretch(states, np.arange(len(states), dtype=float), np.ones(len(states), bool))
    return exponents_along(system, [stretch], system.u0.size)


CHAOS = cr.trajectory(cr.systems.logistic(3.82), 20_000, transient=100).state.values


def test_in_one_dimension_it_is_the_mean_log_slope_at_the_given_states():
    # At 3.835 the map's own run falls into the window of period three.
    found = along(cr.systems.logistic(3.835), CHAOS)
    slopes = np.log(np.abs(3.835 * (1 - 2 * CHAOS[-round(found.span) :])))
    assert found.exponent[0] == pytest.approx(slopes.mean()) and found.exponent[0] > 0.3


def test_the_exponents_of_henon_add_up_to_its_determinant():
    found = along(cr.systems.henon(), cr.trajectory(cr.systems.henon(), 5000).state.values)
    assert sum(found.exponent) == pytest.approx(np.log(0.3))
    assert found.exponent[0] == pytest.approx(0.419, abs=3 * found.stderr[0])


class Learned(cr.System):
    """The logistic map as a model would be, with a trap below zero."""

    u0: np.ndarray
    r: float
    starts: tuple
    dt: float = 1.0
    components: tuple = ("x",)

    _origin, _verdict, _modes = Network._origin, Network._verdict, None

    def step(self, u, t):
        return (u > 0) * self.r * u * (1 - u) + (u <= 0) * (u / 2 - 1)

    @property
    def _evidence(self):
        data = ALONG
        return NetworkEvidence(
            along=data,
            along_data=(data.exponent[0], data.stderr[0]),
            expected=(data.exponent, data.stderr),
            starts=np.reshape(self.starts, (1, -1, 1)),
        )


ALONG = along(cr.systems.logistic(3.82), CHAOS)
TRUE = np.log(np.abs(3.82 * (1 - 2 * CHAOS))).mean()


def test_a_run_that_comes_to_rest_starts_again_from_the_data():
    found = cr.lyapunovspectrum(Learned(np.array([-1.0]), 3.82, (0.3,)), 20_000)
    assert found.trusted[0] and found.exponent[0] == pytest.approx(TRUE, abs=0.02)
    assert "replaced by another" in found.notes


def test_runs_that_all_fall_into_a_window_give_way_to_the_exponents_along_the_data():
    found = cr.lyapunovspectrum(Learned(np.array([0.4]), 3.835, (0.3,)), 20_000)
    assert found.trusted[0] and found.exponent[0] == pytest.approx(TRUE, abs=0.005)
    assert "those along the data" in found.notes
