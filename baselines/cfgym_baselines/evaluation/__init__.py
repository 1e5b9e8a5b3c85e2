"""Running methods on unseen drops: comparisons, the paper's figures and the benchmark."""
