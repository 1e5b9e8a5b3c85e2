"""The physics: layout, path loss, AP selection, channel estimates, SINR and rate."""
