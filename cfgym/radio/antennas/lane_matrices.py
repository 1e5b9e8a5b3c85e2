"""Linear algebra on packs of `lanes.py`. A pack's vectors are the columns of a matrix X.

The loops take two rows at a time. So X needs an even number of columns, and `lower` one row more.
"""

import numpy as np

from cfgym.radio.antennas.lanes import (
    LANES,
    Numbers,
    Reals,
    constant,
    filled,
    plus_conjugate_product,
    plus_product,
    read,
    reciprocal_root,
    scaled_difference,
    write,
)
from cfgym.radio.antennas.vectors import Vectors
from cfgym.support.arrays import inner, leaf


@inner
def new_pack(count: int, size: int) -> Vectors:
    return np.zeros((count, size, 2, LANES))


@leaf
def gram_matrix(columns: Vectors, lower: Vectors) -> None:
    """Write the lower triangle of XᴴX."""
    for i in range(0, len(columns), 2):
        for j in range(0, i + 1, 2):
            top_left = top_right = bottom_left = bottom_right = constant(0j)
            for row in range(columns.shape[1]):
                top, bottom = read(columns, i, row), read(columns, i + 1, row)
                left, right = read(columns, j, row), read(columns, j + 1, row)
                top_left = plus_conjugate_product(top_left, top, left)
                top_right = plus_conjugate_product(top_right, top, right)
                bottom_left = plus_conjugate_product(bottom_left, bottom, left)
                bottom_right = plus_conjugate_product(bottom_right, bottom, right)
            write(lower, i, j, top_left)
            write(lower, i, j + 1, top_right)
            write(lower, i + 1, j, bottom_left)
            write(lower, i + 1, j + 1, bottom_right)


@leaf
def factorise(lower: Vectors, count: int) -> None:
    """Replace G by the Cholesky factor of I + G, with reciprocals on its diagonal."""
    zero = constant(0j)
    for j in range(count):
        total = zero
        for c in range(j):
            total = plus_conjugate_product(total, read(lower, j, c), read(lower, j, c))
        # Only rounding can put a pivot below one.
        reciprocal = reciprocal_root(read(lower, j, j)[0] - total[0] + filled(1.0), 1.0)
        write(lower, j, j, (reciprocal, zero[1]))
        for i in range(j + 1, count, 2):
            top = bottom = zero
            for c in range(j):
                entry = read(lower, j, c)
                top = plus_conjugate_product(top, entry, read(lower, i, c))
                bottom = plus_conjugate_product(bottom, entry, read(lower, i + 1, c))
            write(lower, i, j, scaled_difference(read(lower, i, j), top, reciprocal))
            write(lower, i + 1, j, scaled_difference(read(lower, i + 1, j), bottom, reciprocal))


@leaf
def solve(lower: Vectors, vectors: Vectors, first: int) -> None:
    """Multiply vectors by the inverse of the factorised matrix. They are zero before `first`."""
    count, last = vectors.shape[1], len(vectors) - 1
    for i in range(first, count):
        for t in range(0, last + 1, 2):
            u, top, bottom = min(t + 1, last), constant(0j), constant(0j)
            for c in range(first, i):
                entry = read(lower, i, c)
                top = plus_product(top, entry, read(vectors, t, c))
                bottom = plus_product(bottom, entry, read(vectors, u, c))
            _substitute(vectors, t, u, i, top, bottom, read(lower, i, i)[0])
    for i in range(count - 1, -1, -1):
        for t in range(0, last + 1, 2):
            u, top, bottom = min(t + 1, last), constant(0j), constant(0j)
            for c in range(count - 1, i, -1):
                entry = read(lower, c, i)
                top = plus_conjugate_product(top, entry, read(vectors, t, c))
                bottom = plus_conjugate_product(bottom, entry, read(vectors, u, c))
            _substitute(vectors, t, u, i, top, bottom, read(lower, i, i)[0])


@leaf
def _substitute(
    vectors: Vectors, t: int, u: int, i: int, top: Numbers, bottom: Numbers, reciprocal: Reals
) -> None:
    """Finish entry i of the vectors t and u, which may be the same one."""
    of_t, of_u = read(vectors, t, i), read(vectors, u, i)
    write(vectors, t, i, scaled_difference(of_t, top, reciprocal))
    write(vectors, u, i, scaled_difference(of_u, bottom, reciprocal))
