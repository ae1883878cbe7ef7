"""Private. The logic of a round, with no network, clock or disk."""
