"""Running steps on threads or workers, and resuming them. It knows no mathematics."""
