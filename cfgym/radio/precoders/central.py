"""The central precoders of Demir, Björnson and Sanguinetti."""

from cfgym.radio.antennas.central import CentralPrecoder
from cfgym.radio.forms import Streams


class CentralMmse(CentralPrecoder):
    """Each beam weighs what it leaks to every device."""

    forms = (Streams,)


class PartialMmse(CentralMmse):
    """Central MMSE over the devices that share an AP with the beam's own."""

    is_partial = True


class PartialRegularisedZeroForcing(PartialMmse):
    """Partial MMSE that takes the estimates for the true channels."""

    counts_errors = False
