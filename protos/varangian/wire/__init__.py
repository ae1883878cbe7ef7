"""Private. How bytes and identities cross the network."""
