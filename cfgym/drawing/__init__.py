"""Figures: their style, the picture of an allocation, and the checksum in their files."""
