"""Small-scale fading: simulated channels, ergodic rates and true packet errors."""
