"""Stable-Baselines3 policies, algorithms and environments.

Stored zips name the classes in `policies` and `models`, so those must stay importable from there.
"""
