"""The built-in systems."""

from .catalogue.henon import henon
from .catalogue.kolmogorov import kolmogorov
from .catalogue.kuramoto_sivashinsky import kuramoto_sivashinsky
from .catalogue.logistic import logistic
from .catalogue.lorenz63 import lorenz63
from .catalogue.lorenz96 import lorenz96
from .catalogue.mackey_glass import mackey_glass
from .catalogue.rossler import rossler

__all__ = [
    "henon",
    "kolmogorov",
    "kuramoto_sivashinsky",
    "logistic",
    "lorenz63",
    "lorenz96",
    "mackey_glass",
    "rossler",
]
