"""Files of drops with methods' powers, for learning from labels."""
