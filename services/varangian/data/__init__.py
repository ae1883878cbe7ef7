"""Private. Reads users' files, encodes them by the server's schema, and deals them out."""
