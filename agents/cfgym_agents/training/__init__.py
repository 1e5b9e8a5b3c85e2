"""Training runs: their settings, the loop, validation and the dashboard."""
