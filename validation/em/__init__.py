"""Evidence for `check_em` on the classic models."""
