"""What the solvers and the certificate need from a norm beyond its value: blocks and a Jacobian.

Every vector here is β flattened row by row. `regularizers.geometry_of` gives a norm's geometry.
"""

from regem_cvx.geometry.base import Geometry, Jacobian
from regem_cvx.geometry.blocks import Blocks, Entries, Groups
from regem_cvx.geometry.opaque import Opaque
from regem_cvx.geometry.spectrum import Spectrum

__all__ = ["Blocks", "Entries", "Geometry", "Groups", "Jacobian", "Opaque", "Spectrum"]
