"""What the certificate uses for each loss, norm and sign. By exact type: a subclass may differ."""

from collections.abc import Callable
from typing import Any, NamedTuple

from regem_cvx.certificate.centre_curved import curved_centre
from regem_cvx.certificate.centre_l1 import Visit, l1_centre, unpenalised_centre
from regem_cvx.certificate.enclosures import EnclosedDistance, EnclosedImputed, Enclosure, Site
from regem_cvx.certificate.location import Location
from regem_cvx.certificate.nearest import by_inspection, nearest_centre
from regem_cvx.certificate.norms import VerifiedGroup, VerifiedL1, VerifiedNorm, VerifiedNuclear
from regem_cvx.certificate.rank import by_rank
from regem_cvx.certificate.structured import EnclosedRidged, EnclosedTasks, enclose_squares
from regem_cvx.certificate.support import by_support
from regem_cvx.certificate.unpenalised import by_bounds, by_full_rank
from regem_cvx.geometry import Entries, Groups, Spectrum
from regem_cvx.losses import ImputedSquares, LeastSquares, Loss, Ridged, SquaredDistance, Tasks
from regem_cvx.mstep import MStep
from regem_cvx.regularizers import geometry_of


class Rules(NamedTuple):
    """The parts of one proof."""

    norm: Callable[[Any], VerifiedNorm]
    centre: Callable[[MStep, Visit, Site], Site]
    locate: Callable[[MStep, Any, Site], Location]  # needs no strong convexity
    curved: bool = False  # whether the centre has its zeros or rank only to rounding error


NORMS = {
    Entries: Rules(VerifiedL1, l1_centre, by_support),
    Groups: Rules(VerifiedGroup, curved_centre, by_support, curved=True),
    Spectrum: Rules(VerifiedNuclear, curved_centre, by_rank, curved=True),
}
UNPENALISED: dict[bool, tuple[Any, Any]] = {  # at λ = 0 only the sign is left: is β ≥ 0?
    False: (unpenalised_centre, by_full_rank),
    True: (l1_centre, by_bounds),
}
LOSSES: dict[type, Callable[[Any], Enclosure]] = {
    LeastSquares: lambda loss: enclose_squares(loss.design, loss.b, loss.n),
    ImputedSquares: EnclosedImputed,
    SquaredDistance: EnclosedDistance,
    Tasks: EnclosedTasks,
    Ridged: lambda loss: EnclosedRidged(loss, enclose(loss.inner)),
}


def enclose(loss: Loss) -> Enclosure:
    """The loss in ball arithmetic."""
    return LOSSES[type(loss)](loss)


def rules_for(step: MStep) -> Rules | None:
    """None for a norm that has no verified bounds."""
    geometry = geometry_of(step.regularizer, step.shape)
    rules = NORMS.get(type(geometry))
    if rules is None:
        return None
    if step.lam == 0:
        rules = Rules(rules.norm, *UNPENALISED[geometry.one_sided])
    if type(step.loss) is SquaredDistance:
        rules = rules._replace(centre=nearest_centre, locate=by_inspection)
    return rules


def is_provable(step: MStep) -> bool:
    """Whether the norm is one of the built-in ones, for which bounds are proved."""
    return rules_for(step) is not None
