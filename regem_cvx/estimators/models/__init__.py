"""The paper's models with everything unknown, on standardised data."""
