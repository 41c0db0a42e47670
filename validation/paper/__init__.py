"""Reproduce the simulations of Yi and Caramanis: ``python -m validation.paper``."""
