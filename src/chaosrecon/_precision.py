"""The precision in which kernels run, set for the calling thread alone."""

import contextlib
from collections.abc import Iterator

import jax


@contextlib.contextmanager
def precision(bits: int) -> Iterator[None]:
    """Floats of 32 or 64 bits. On a GPU or TPU, matrix products would otherwise drop digits."""
    with jax.enable_x64(bits == 64), jax.default_matmul_precision("highest"):
        yield
