"""The precision in which kernels run, set for the calling thread alone."""

import contextlib
from collections.abc import Iterator

import jax

from ._relay import relayed


@contextlib.contextmanager
def precision(bits: int) -> Iterator[None]:
    """Floats of 32 or 64 bits. On a GPU or TPU, matrix products would otherwise drop digits.

    The kernels broadcast and promote as NumPy does, whatever the user has set for their own code.
    What a black box raises within a kernel comes out as it was.
    """
    with (
        relayed(),
        jax.enable_x64(bits == 64),
        jax.default_matmul_precision("highest"),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield
