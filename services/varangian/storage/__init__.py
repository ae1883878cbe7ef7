"""Private. The state folder: what outlives a process, whenever it is killed."""
