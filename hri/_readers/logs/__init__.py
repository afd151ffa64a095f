"""Web servers' logs, and any lines that a regular expression matches."""
