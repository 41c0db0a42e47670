"""Solvers and EM loops broken on purpose, to measure what the checks catch and diagnose."""
