"""The fast solver for the paper's form: sweeps, then Newton steps in M + K unknowns."""
