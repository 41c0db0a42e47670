"""From rough starts to one fit: choose the start and the features, then converge."""
