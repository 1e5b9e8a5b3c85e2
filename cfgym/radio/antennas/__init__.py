"""Channels, estimates and beams over explicit antennas: all that draws a fade for each one."""
