"""The kinds of numbers that compiled code takes, for annotations."""

from typing import TypeAlias

import numpy as np
from jaxtyping import Array, PyTree

#: An array of JAX or of NumPy.
AnyArray: TypeAlias = Array | np.ndarray
#: A number, or an array of them.
Real: TypeAlias = float | AnyArray
#: A rule's parameters: numbers, alone or nested in dictionaries, lists and tuples.
Params: TypeAlias = PyTree
