"""From what a user names, such as a run or an SB3 model, to an agent and a method."""
