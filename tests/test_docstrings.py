"""Every public name is documented. `make docs` runs the examples; here they need only exist."""

import doctest
import inspect
import re

import pytest

import chaosrecon as cr
from chaosrecon import testing
from chaosrecon.io import atomic
from chaosrecon.testing import strategies

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (cr, cr.systems, cr.statistics, cr.plot, testing, strategies, atomic)
    for name in getattr(module, "__all__", ["replacing", "require_writable"])
    if callable(getattr(module, name))
}
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example(name):
    # Not `inspect.getdoc`, which would lend a class the docstring of its base.
    assert doctest.DocTestParser().get_examples(PUBLIC[name].__doc__ or "")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_lists_its_parameters(name):
    text = inspect.getdoc(PUBLIC[name]).partition("Parameters\n----------\n")[2].split("\n\n")[0]
    entries = [line.partition(" : ")[0] for line in text.splitlines() if not line.startswith(" ")]
    assert {*re.findall(r"\w+", " ".join(entries))} == {*inspect.signature(PUBLIC[name]).parameters}
