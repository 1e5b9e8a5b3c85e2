"""The task in which packets are sent over fades that change in time, and its baselines."""
