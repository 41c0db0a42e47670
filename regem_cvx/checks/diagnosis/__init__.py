"""Work out which problem a solver did solve. A cause is named only if it explains the answers."""

from regem_cvx.checks.diagnosis.em_faults import em_faults
from regem_cvx.checks.diagnosis.findings import diagnose, merged

__all__ = ["diagnose", "em_faults", "merged"]
