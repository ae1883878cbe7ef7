"""Private. The worker, and the connection that the adversary shares with it."""
