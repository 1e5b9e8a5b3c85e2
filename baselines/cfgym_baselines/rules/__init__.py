"""Rules that set powers: fixed heuristics, and the baselines of the mobile and traffic tasks."""
