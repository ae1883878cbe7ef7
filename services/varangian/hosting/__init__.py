"""Private. What every long-lived process needs: signals, logs, threads, health."""
