"""The cases of a comparison: its scenarios and drops, and the methods that run in each."""
