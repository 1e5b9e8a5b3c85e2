"""Optimisers that set the powers of one problem."""
