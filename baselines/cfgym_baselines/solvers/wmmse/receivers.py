"""The receivers' step of weighted MMSE."""

import math

from cfgym.support.arrays import FloatArray, leaf

MAX_PASSES, PASS_TOLERANCE = 50, 1e-3
"""The transmitters' step ends when a pass changes this little, beside its first one."""


@leaf
def update_receivers(
    weights: FloatArray,
    amplitude: FloatArray,
    noise: FloatArray,
    worth: FloatArray,
    price: FloatArray,
) -> float:
    """Write the quadratic Σ_k price_k (power received) − 2 worth_k (signal amplitude).

    Returns the weighted sum of the Shannon rates, in nats.
    """
    total = 0.0
    for k in range(len(weights)):
        square = amplitude[k] * amplitude[k]
        worth[k] = weights[k] * amplitude[k] / noise[k]
        price[k] = worth[k] * amplitude[k] / (square + noise[k])
        total += weights[k] * math.log1p(square / noise[k])
    return total
