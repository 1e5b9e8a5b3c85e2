"""The tasks: one module each, and the actions, observations and metrics that they share."""
