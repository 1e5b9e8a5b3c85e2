"""What one device hears in a fade, as a function of standard normal numbers."""
