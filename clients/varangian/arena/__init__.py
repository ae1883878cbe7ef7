"""Private. Plays rules against attacks, and ranks them. ``docs/arena.md`` gives the method."""
