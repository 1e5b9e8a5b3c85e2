"""MMSE channel estimates under uncorrelated fading, and the interference that they leave."""

from typing import TypeVar

from cfgym.support.arrays import FloatArray, inner

Values = TypeVar("Values", float, FloatArray)


@inner
def error_variance(gain: Values, pilot_energy: Values) -> Values:
    """Variance of the MMSE estimate's error, β − λ, in a form that does not cancel."""
    return gain / (1 + pilot_energy * gain)


@inner
def estimate_variance(gain: Values, pilot_energy: Values) -> Values:
    """Variance of the MMSE channel estimate, λ = Eβ² / (Eβ + 1).

    Args:
        gain: Large-scale gain β over noise power, in 1/W.
        pilot_energy: Pilot length times pilot power, E, in W.
    """
    return pilot_energy * gain * error_variance(gain, pilot_energy)


@inner
def interference_gain(gain: Values, pilot_energy: Values, nulled: bool, evm: float) -> Values:
    """The gain c, in 1/W: β − λ for a nulled device and β otherwise, plus distortion evm² β."""
    leak = nulled * error_variance(gain, pilot_energy) + (1 - nulled) * gain
    return leak + evm * evm * gain
