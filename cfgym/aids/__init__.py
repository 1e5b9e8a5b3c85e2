"""What the -v1 environments add, so that an ordinary agent learns. A task knows nothing of it."""
