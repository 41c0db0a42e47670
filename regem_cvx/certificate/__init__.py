"""How far from optimal a β is. Trusts no solver; each module derives its own bounds."""

from regem_cvx.certificate.certify import Certificate
from regem_cvx.certificate.estimate import Gap, duality_gap, estimated_gap, rounding_floor
from regem_cvx.certificate.factors import factorise, has_provable_rank
from regem_cvx.certificate.proof import Proof, certify
from regem_cvx.certificate.table import is_provable

__all__ = [
    "Certificate",
    "Gap",
    "Proof",
    "certify",
    "duality_gap",
    "estimated_gap",
    "factorise",
    "has_provable_rank",
    "is_provable",
    "rounding_floor",
]
