"""The kinds of numbers that compiled code takes, for annotations."""

from collections.abc import Callable, Mapping
from typing import TypeAlias, TypeVar

import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

#: An array of JAX or of NumPy.
AnyArray: TypeAlias = Array | np.ndarray
#: A record's arrays are all JAX's inside compiled code, and all NumPy's outside it.
ArrayT = TypeVar("ArrayT", Array, np.ndarray)
#: A number, or an array of them.
Real: TypeAlias = float | AnyArray
#: A rule's parameters: numbers, alone or nested in dictionaries, lists and tuples.
Params: TypeAlias = PyTree
#: The user's own candidate terms by name, each a function of (u, p, t).
Terms: TypeAlias = Mapping[str, Callable[..., ArrayLike]]
