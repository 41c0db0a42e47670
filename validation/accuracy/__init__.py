"""How exact the oracle is, and whether the certificate ever claims too much."""
