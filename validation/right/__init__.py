"""Right solvers, drawn at random, to measure how many the check calls wrong."""
