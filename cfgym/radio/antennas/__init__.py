"""Fading over explicit antennas, for precoders and channels that the paper does not cover."""
