"""Sites: a user's measured path loss and positions, and the files that they are read from."""
