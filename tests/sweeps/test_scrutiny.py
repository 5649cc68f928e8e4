"""A store never hands back the cells of a job that differs in what its digest passes over."""

import collections
import functools
import importlib
import logging
import sys
import threading

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import chaosrecon as cr
from chaosrecon.sweeps.scrutiny import mark


def with_slope(slope):
    rule = jax.custom_jvp(lambda u: 2 * u % 1)
    rule.defjvp(lambda primals, tangents: (rule(*primals), slope * tangents[0]))
    return rule


def with_pullback(slope):
    rule = jax.custom_vjp(lambda u: u)
    rule.defvjp(lambda u: (u, None), lambda _, cotangent: (slope * cotangent,))
    return rule


def with_attribute(gain):
    def rule(u):
        return u

    rule.gain = gain
    return rule


class Scaled:
    def __init__(self, function, gain):
        functools.update_wrapper(self, function)
        self.gain = gain


def stamped(unit):
    return pd.Series([1.0, 2.0], pd.Index(np.array([1, 2], f"M8[{unit}]")))


def test_a_mended_derivative_is_computed_again_and_then_kept(tmp_path):
    def scan(slope):
        rule = with_slope(slope)
        return cr.sweep(lambda a: jax.grad(rule)(a), {"a": [0.25]}, store=tmp_path).value.item()

    assert scan(1.0) == 1
    with pytest.warns(cr.ChaosReconWarning, match="1 cells .* computed again"):
        assert scan(2.0) == 2
    assert (scan(2.0), len(list(tmp_path.glob("cells-*")))) == (2, 2)


def test_a_value_of_the_grid_is_known_by_its_mask(tmp_path):
    def total(mask):
        grid = {"a": {"data": np.ma.array([1.0, 2.0], mask=mask)}}
        return cr.sweep(lambda a: a.sum(), grid, store=tmp_path).value.item()

    assert total([0, 1]) == 1
    with pytest.warns(cr.ChaosReconWarning, match="computed again"):
        assert total([1, 0]) == 2


def test_what_cannot_be_seen_into_is_never_reused(tmp_path):
    for gain in (2, 3):
        source = (gain for _ in "once")
        with pytest.warns(cr.ChaosReconWarning, match="cannot be compared.*generator"):
            result = cr.sweep(lambda a: a * next(source), {"a": [1]}, store=tmp_path)  # noqa: B023
        assert result.value.item() == gain


@pytest.mark.parametrize(
    "make",
    [
        with_slope,
        with_pullback,
        with_attribute,
        lambda n: cr.Map(lambda u, p, t, rule=with_slope(n): rule(u), 0.1),  # noqa: B008
        lambda n: jax.jit(with_slope(n)),
        lambda n: eqx.filter_vmap(jnp.cumsum, in_axes=n - 1),
        lambda n: eqx.filter_grad(jnp.sum, has_aux=n == 1),
        lambda n: Scaled(abs, n),
        lambda n: np.ma.array([1, 2], mask=[n == 1, False]),
        lambda n: stamped(["s", "ms"][n - 1]),
        lambda n: pd.Series([1.0], pd.Index([0.5], name=["t (s)", "t (ms)"][n - 1])),
        lambda n: xr.DataArray([1.0], name="xy"[n - 1]),
        lambda n: collections.namedtuple("Pair", ["a b", "b a"][n - 1])(1, 2),
        lambda n: collections.defaultdict(lambda: n),
    ],
)
def test_a_detail_changes_the_mark(make):
    def using(thing):
        return mark(lambda a: (a, thing))

    assert using(make(1)) == using(make(1)) != using(make(2))


@pytest.mark.parametrize(
    "source",
    [
        "import lab.rules\ndef cell(a): return lab.rules.gain()",
        "def cell(a):\n from lab.rules import gain\n return gain()",
    ],
)
def test_a_module_that_is_reached_indirectly_counts(tmp_path, monkeypatch, source):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/__init__.py").touch()

    def marked(gain):
        (tmp_path / "lab/rules.py").write_text(f"def gain(): return {gain}")
        importlib.invalidate_caches()
        exec(source, scope := {})
        try:
            return mark(scope["cell"])
        finally:
            for name in ("lab", "lab.rules"):
                sys.modules.pop(name, None)

    assert marked(1) == marked(1) != marked(2)


def test_ordinary_things_leave_no_mark_so_older_stores_are_reused():
    things = [
        jax.jit(lambda u: u),
        eqx.filter_jit(lambda u: u),
        jax.vmap(jax.grad(lambda u: u)),
        jax.nn.relu,
        jnp.sin,
        np.sin,
        jax.random.key(0),
        jnp.ones(2),
        functools.cache(lambda u: u),
        pd.DataFrame({"x": [1.0, 2.0]}),
        cr.observe([0.5, 0.25]).state,
        cr.systems.kuramoto_sivashinsky(),
        np.random.default_rng(0),
        threading.Lock(),
        logging.getLogger("scan"),
        sys.__stderr__,
    ]
    assert [thing for thing in things if mark(thing).text] == []
