"""Settings in layers and in files, and the `Setup` that they give."""
