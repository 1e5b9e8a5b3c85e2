"""Comparisons of methods: running them at scale, their statistics and their reports."""
