"""Networks, and the Stable-Baselines3 parts that train them."""
