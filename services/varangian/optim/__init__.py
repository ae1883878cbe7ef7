"""Private. The training algorithms: what workers compute, and the steps that the server takes."""
