"""The physics on a given channel: AP selection, pilots, estimates, precoders, SINR and rate."""
