"""Bugs that libraries once shipped, rebuilt from their public reports."""
