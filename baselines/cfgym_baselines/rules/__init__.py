"""Rules that set powers without a search of their own."""
