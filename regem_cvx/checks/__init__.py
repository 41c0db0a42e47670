"""Checks of our two solvers against each other, and of users' solvers against the oracle."""
