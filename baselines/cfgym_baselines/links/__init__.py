"""Choosing which AP serves which device: the task, its rules and a search."""
