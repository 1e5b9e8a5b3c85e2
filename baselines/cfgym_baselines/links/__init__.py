"""Choosing which AP serves which device: the task, its rules, an optimiser and a search."""
