"""From a scenario's floor to the large-scale gains: positions, path loss, shadowing and motion."""
