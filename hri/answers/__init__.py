"""What people ask of a state: error bars, rankings and sparse recovery."""
