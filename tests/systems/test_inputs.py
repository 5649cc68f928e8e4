"""Inputs are applied as they were logged, and a run never goes beyond what a table holds."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import chaosrecon as cr

TIME = 0.1 * np.arange(600)
STEPS = np.repeat(np.random.default_rng(0).uniform(-1, 1, 60), 10)
NOISE = np.random.default_rng(1).standard_normal(600)


def total(u, p, t):
    return p["f"] + 0 * u


def integral(values, time=TIME, inputs=("f",), dt=0.07, T=49):
    """Its step does not divide the log's interval, so inputs jump within steps."""
    system = cr.Flow(total, 0.0, dt=dt, inputs=inputs)
    return cr.trajectory(system, T, drive=pd.Series(values, time, name="f")).state[:, 0]


def held(values, time, at):
    return np.interp(at, time, np.append(0, np.cumsum(values[:-1] * np.diff(time))))


@pytest.mark.parametrize(
    ("values", "time", "inputs"),
    [
        (STEPS, TIME, ["f"]),
        (STEPS + 0.01 * NOISE, TIME, ["f"]),
        (np.sign(NOISE), TIME, ["f"]),
        (1.0 * (np.arange(600) == 77), TIME, ["f"]),
        (STEPS, TIME + 0.02 * NOISE.clip(-2, 2) * (TIME > 0), ["f"]),
        (NOISE, TIME, {"f": "held"}),
        (np.array([0.0, 1, 0, 2, 2]), np.array([0, 0.33, 7.1, 8.05, 50]), {"f": "held"}),
    ],
    ids=["steps", "noisy steps", "binary", "one pulse", "uneven", "declared", "logged on change"],
)
def test_a_held_input_is_integrated_exactly(values, time, inputs):
    found = integral(values, time, inputs)
    np.testing.assert_allclose(found, held(values, time, found.time), atol=1e-6)


def test_a_smooth_input_is_not_held_and_a_declaration_overrules_the_record():
    found = integral(np.cos(TIME))
    np.testing.assert_allclose(found, np.sin(found.time), atol=1e-7)
    # A curve through steps rises half a sample sooner.
    miss = integral(STEPS, inputs={"f": "smooth"}) - held(STEPS, TIME, found.time)
    assert np.median(np.abs(miss - 0.05 * (np.interp(found.time, TIME, STEPS) - STEPS[0]))) < 0.01
    with pytest.raises(cr.InputError, match='"held" or "smooth"'):
        integral(STEPS, inputs={"f": "stepped"})


def test_a_delay_equation_and_a_map_take_held_inputs_too():
    log = pd.Series(STEPS, TIME, name="f")
    delayed = cr.DelayFlow(lambda u, past, p, t: p["f"] + 0 * u, 0, delays=1, dt=0.1, inputs="f")
    summed = cr.Map(lambda u, p, n: u + 0.1 * p["f"], 0, dt=0.1, inputs="f")
    for system in (delayed, summed):
        run = cr.trajectory(system, 50, drive=log).state[:, 0]
        np.testing.assert_allclose(run, held(STEPS, TIME, run.time), atol=1e-9)


def without(values, rows):
    return np.where(np.isin(np.arange(600), rows), np.nan, values)


@pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")
def test_a_gap_is_bridged_only_where_the_record_shows_that_to_be_harmless():
    found = integral(without(np.cos(TIME), [100, 200, 201]))
    np.testing.assert_allclose(found, np.sin(found.time), atol=1e-4)
    np.testing.assert_allclose(integral(without(STEPS, [104])), integral(STEPS), atol=1e-9)
    for values, words in [
        (without(np.cos(TIME), range(100, 150)), "missing from t = 9.9 to 15"),
        (without(NOISE, [100]), "missing from t = 9.9 to 10.1"),
        (without(STEPS, [109, 110]), "missing from t = 10.8 to 11.1"),
        (without(STEPS, range(300, 600)), "known only from 0 to 29.9"),
    ]:
        with pytest.raises(cr.InputError, match=words):
            integral(values)


def test_a_long_pause_leaves_the_samples_before_it_alone():
    time = TIME + 5000 * (TIME > 50)
    found = integral(np.cos(time), time)
    np.testing.assert_allclose(found, np.sin(found.time), atol=1e-6)
    with pytest.raises(cr.InputError, match="missing from t = 50 to"):
        integral(np.cos(time), time, T=60)


KICKED = cr.Map(lambda u, p, n: u / 2 + p["kicks"][n], 0.0, {"kicks": np.ones(100)})
TABLE = jnp.arange(100.0)


@pytest.mark.parametrize(
    "call",
    [
        lambda: cr.trajectory(KICKED, 101),
        lambda: cr.lyapunov(KICKED),
        lambda: cr.covariant_vectors(KICKED, 200),
        lambda: cr.orbitdiagram(cr.Map(KICKED.rule, 0, KICKED.params | {"a": 1}), {"a": [1]}),
        lambda: cr.reconstruct(KICKED, pd.Series(NOISE, name=KICKED.components[0])),
        lambda: cr.trajectory(cr.Flow(lambda u, p, t: TABLE[t.astype(int)], 0, dt=0.5), 120),
        lambda: cr.trajectory(cr.Map(lambda u, p, n: TABLE[u.astype(int)] + 1, 0), 120),
    ],
)
def test_an_index_past_the_end_of_an_array_is_an_error(call):
    with pytest.raises(cr.InputError, match=r"past the end of an array.*size 100"):
        call()


def test_an_array_may_be_read_to_its_last_entry_or_round_and_round():
    assert cr.trajectory(KICKED, 100).state[-1].item() == pytest.approx(2)
    wrapped = cr.Map(lambda u, p, n: TABLE[n % 100] + jnp.interp(n, TABLE, 0 * TABLE), 0)
    assert cr.trajectory(wrapped, 250).state[-1].item() == 49
