"""The tasks, and the Gymnasium environments that serve them one at a time or in batches."""
