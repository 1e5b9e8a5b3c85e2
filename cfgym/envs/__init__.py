"""The Gymnasium and PettingZoo environments that serve the tasks."""
