"""Predicting the next fade, setting powers for it, and the baselines that do so."""
