"""The neural networks, in plain torch. `registry` lists them."""
