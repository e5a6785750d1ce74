"""One BLAS thread for the searches.

Their matrices are small, and NumPy's and SciPy's thread pools wait on each other so much that a
search runs several times slower with more. One thread also fixes the order of every sum.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with _controller().limit(limits=1, user_api="blas"):
        yield
