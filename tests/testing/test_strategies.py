import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chaosrecon as cr
from chaosrecon import testing
from chaosrecon.testing import strategies


@settings(max_examples=5)
@given(strategies.systems())
def test_drawn_systems_keep_the_contract(system):
    testing.assert_system_contract(system)


@settings(max_examples=6)
@given(strategies.lstms(), st.data())
def test_drawn_models_have_the_jacobian_of_autodiff(model, data):
    testing.assert_jacobian(model, data.draw(strategies.states(model, spread=1)))


@given(strategies.observed_sets(5))
def test_observed_sets_are_distinct_positions(observed):
    assert 0 < len(observed) == len(set(observed) & set(range(5)))


@pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")
@given(strategies.linear_systems(max_size=3))
def test_linear_systems_have_the_spectrum_that_they_state(known):
    found = cr.lyapunovspectrum(known.system, 50, transient=200)
    np.testing.assert_allclose(found.exponent, known.exponents, atol=1e-7)
    assert found.regime == ("fixed point" if known.exponents[0] < 0 else "undetermined")


@settings(max_examples=2)
@given(strategies.lstms())
def test_jit_may_close_over_a_model(model):
    vectors = np.eye(model.u0.size)[:, :2]
    with jax.enable_x64(True):
        found = jax.jit(lambda u, v: model.tangent_step(u, v, 0))(model.u0, vectors)[1]
        jacobian = jax.jit(jax.jacfwd(lambda u: model.step(u, 0)))(model.u0)
    np.testing.assert_allclose(found, np.asarray(jacobian)[:, :2], atol=1e-9)
