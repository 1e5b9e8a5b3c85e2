"""Complex vectors in many fades at once, laid out so that compiled loops run over the fades.

A *series* is one complex number in each fade, stored as (2, fades): real parts, then imaginary
ones. `Vectors` are (count, antennas, 2, fades).
"""

import math

import numpy as np

from cfgym.arrays import ComplexArray, FloatArray, kernel, leaf

Vectors = FloatArray


def to_complex(vectors: Vectors) -> ComplexArray:
    """The same vectors as the columns of a matrix for each fade, (fades, antennas, count)."""
    return (vectors[:, :, 0] + 1j * vectors[:, :, 1]).T


def from_complex(columns: ComplexArray) -> Vectors:
    """The inverse of `to_complex`."""
    return np.ascontiguousarray(np.stack([columns.real.T, columns.imag.T], axis=2))


@kernel
def standard_normals(rng: np.random.Generator, count: int, antennas: int, fades: int) -> Vectors:
    """What `rng.standard_normal` gives for this shape, in half the time."""
    normals = np.empty(count * antennas * 2 * fades)
    for i in range(len(normals)):
        normals[i] = rng.standard_normal()
    return normals.reshape(count, antennas, 2, fades)


@leaf
def add_multiple(out: FloatArray, factor: complex, series: FloatArray) -> None:
    """out += factor · series."""
    real, imaginary = factor.real, factor.imag
    for s in range(out.shape[1]):
        x, y = series[0, s], series[1, s]
        out[0, s] += real * x - imaginary * y
        out[1, s] += real * y + imaginary * x


@leaf
def add_product(out: FloatArray, factor: float, first: FloatArray, second: FloatArray) -> None:
    """out += factor · first · second."""
    for s in range(out.shape[1]):
        a, b, x, y = first[0, s], first[1, s], second[0, s], second[1, s]
        out[0, s] += factor * (a * x - b * y)
        out[1, s] += factor * (a * y + b * x)


@leaf
def add_conjugate_product(
    out: FloatArray, factor: float, first: FloatArray, second: FloatArray
) -> None:
    """out += factor · conj(first) · second."""
    for s in range(out.shape[1]):
        a, b, x, y = first[0, s], first[1, s], second[0, s], second[1, s]
        out[0, s] += factor * (a * x + b * y)
        out[1, s] += factor * (a * y - b * x)


@leaf
def inner_product(first: FloatArray, second: FloatArray, out: FloatArray) -> None:
    """Write firstᴴ second into the series `out`. Both vectors are (antennas, 2, fades)."""
    fill(out, 0j)
    for n in range(len(first)):
        add_conjugate_product(out, 1.0, first[n], second[n])


@leaf
def fill(out: FloatArray, value: complex) -> None:
    for s in range(out.shape[1]):
        out[0, s], out[1, s] = value.real, value.imag


@leaf
def scale(out: FloatArray, factors: FloatArray) -> None:
    """Multiply a series by a real factor for each fade."""
    for s in range(out.shape[1]):
        out[0, s] *= factors[s]
        out[1, s] *= factors[s]


@kernel
def normalise(vectors: Vectors) -> None:
    """Give each vector unit length in every fade, in place. A zero vector stays zero."""
    square = np.empty((2, vectors.shape[3]))
    for vector in vectors:
        inner_product(vector, vector, square)
        for s in range(square.shape[1]):
            square[0, s] = 1 / math.sqrt(square[0, s] + 1e-300)
        for n in range(len(vector)):
            scale(vector[n], square[0])
