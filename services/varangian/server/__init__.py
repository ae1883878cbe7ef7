"""Private. The parameter server."""
