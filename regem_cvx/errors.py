"""What the package raises and warns, beside ``ValueError`` for bad input."""


class ConvergenceError(RuntimeError):
    """A solver could not reach its tolerance, so it returns no answer."""


class ProblemTooLargeError(ValueError):
    """The problem is past a size limit."""


class ConvergenceWarning(UserWarning):
    """EM used all its iterations before it met its stopping tolerance."""


class FixedPointWarning(UserWarning):
    """EM on a symmetric mixture is at β = 0, which it can never leave."""
