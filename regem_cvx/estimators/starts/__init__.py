"""First guesses at the parameters of a mixture, from its data alone."""
