"""Problems as files, for programs in other languages. docs/exchange.md describes the format."""

from regem_cvx.checks.exchange import em
from regem_cvx.checks.exchange.folder import export, load
from regem_cvx.checks.exchange.grade import grade

__all__ = ["em", "export", "grade", "load"]
