"""Complex vectors in many fades at once, laid out so that compiled loops run over the fades.

A *series* is one complex number in each fade, stored as (2, fades): real parts, then imaginary
ones. `Vectors` are (count, antennas, 2, fades).
"""

import math

import numpy as np

from cfgym.support.arrays import ComplexArray, FloatArray, kernel, leaf

Vectors = FloatArray

PHASORS = np.exp(2j * np.pi * np.arange(256) / 256)


def to_complex(vectors: Vectors) -> ComplexArray:
    """The same vectors as the columns of a matrix for each fade, (fades, antennas, count)."""
    return (vectors[:, :, 0] + 1j * vectors[:, :, 1]).T


def from_complex(columns: ComplexArray) -> Vectors:
    """The inverse of `to_complex`."""
    return np.ascontiguousarray(np.stack([columns.real.T, columns.imag.T], axis=2))


def polar_normals(
    rng: np.random.Generator, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Complex normals with standard parts, as magnitudes and as indices into `PHASORS`.

    This is the Box-Muller method, with 24 random bits for a magnitude and 8 for a phase. It takes
    half the time of `rng.standard_normal`. The 256 evenly spaced phases leave every moment of a
    lower order exact.
    """
    size = math.prod(shape)
    bits = rng.bit_generator.random_raw((size + 1) // 2).view(np.uint32)[:size].reshape(shape)
    uniform = ((bits >> 8).view(np.int32).astype(np.float32) + 0.5) * 2.0**-24
    return np.sqrt(-2 * np.log(uniform)), bits.astype(np.uint8)


def standard_normals(rng: np.random.Generator, count: int, antennas: int, fades: int) -> Vectors:
    return _from_polar(*polar_normals(rng, (count, antennas, fades)))


@kernel
def _from_polar(magnitudes: np.ndarray, phases: np.ndarray) -> Vectors:
    count, antennas, fades = magnitudes.shape
    vectors = np.empty((count, antennas, 2, fades))
    for k in range(count):
        for n in range(antennas):
            for s in range(fades):
                normal = magnitudes[k, n, s] * PHASORS[phases[k, n, s]]
                vectors[k, n, 0, s], vectors[k, n, 1, s] = normal.real, normal.imag
    return vectors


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
    count, antennas, _, fades = vectors.shape
    square, factors = np.empty(fades), np.empty(fades)
    for k in range(count):
        square[:] = 1e-300
        for n in range(antennas):
            for s in range(fades):
                square[s] += vectors[k, n, 0, s] ** 2 + vectors[k, n, 1, s] ** 2
        for s in range(fades):
            factors[s] = 1 / math.sqrt(square[s])
        for n in range(antennas):
            scale(vectors[k, n], factors)
