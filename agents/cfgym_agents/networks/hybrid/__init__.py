"""Policies that start as a baseline with an optimiser inside, and learn to correct it."""
