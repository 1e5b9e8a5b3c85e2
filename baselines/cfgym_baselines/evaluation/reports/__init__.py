"""From what a comparison measured to its statistics, tables and plots."""
