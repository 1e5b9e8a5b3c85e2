"""Settings and their checks, users' plug-ins, and stored files."""
