"""Method `auto`: the finest fit that the data supports, with the zero that there is evidence for.

Whatever blurs or misplaces the swings of the traffic shrinks the factors, and leaves a rest that looks like an
offset between the sensors. Two things tell that from a true offset. It shrinks at a coarser time scale. And it is
about the same share of every pollutant's rise, since all share the counts and the anemometer.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

from ..class_factors import ClassFactor
from ..statistics.estimates import CONVINCING
from .cross_checks import (
    LIKELY,
    SUGGESTIVE,
    are_alike,
    differ,
    fits_at,
    follows_the_day,
    is_notable,
    lean_one_way,
    shared_share,
    unexplained_at,
    witnesses,
)
from .fit import BalanceFit
from .ladder import Ladder
from .terms import Scale, Zero

# No offset under this share of the rise is put down to the sensors. Means over hours blur more by themselves.
CLAIMED_OFFSET = {Scale.SWINGS: 0.1, Scale.HOURS: 0.2, Scale.CYCLE: 0.2}


class Ground(StrEnum):
    """Why a fit's time scale was chosen."""

    HOLDS = "holds"
    UNTESTED = "untested"
    COARSE_INPUT = "coarse_input"
    SHARED_OFFSET = "shared_offset"
    SCALES_DISAGREE = "scales_disagree"
    OFFSET_FADES = "offset_fades"


@dataclass(frozen=True)
class Choice:
    fit: BalanceFit
    ground: Ground
    # The fits that the data cannot rule out. The intervals hold theirs.
    rivals: list[BalanceFit] = field(default_factory=list)
    # Whether there is evidence that the fitted zero is the sensors'.
    zero_is_proven: bool = False
    # A fit that needs no offset, beside one whose offset is not proven. It counts where it says something.
    cross_check: BalanceFit | None = None
    # The same fit with an offset, where none was fitted.
    with_offset: BalanceFit | None = None
    # Whether an offset and a fault of the model seem to act at once. No fit here allows for both.
    has_two_faults: bool = False

    def factors(self) -> list[ClassFactor]:
        return [self._widened(factor) for factor in self.fit.factors]

    def _widened(self, factor: ClassFactor) -> ClassFactor:
        name = factor.vehicle_class
        if factor.ef_g_per_km is None:
            return factor
        chosen, *_ = held = [fit.estimates[name] for fit in (self.fit, *self.rivals) if name in fit.estimates]
        if self.cross_check and (other := self.cross_check.estimates.get(name)):
            says_more = other.std_error < chosen.std_error or (other - chosen).is_not_zero(SUGGESTIVE)
            held = [*held, other] if says_more else held
        factor = replace(factor, ci_low=min(e.low for e in held), ci_high=max(e.high for e in held))
        if self.with_offset and name in self.with_offset.estimates:
            unseen = self.with_offset.estimates[name] - chosen
            factor = replace(factor, unseen_offset_g_per_km=unseen.half_width())
        return factor


@dataclass(frozen=True)
class _Judge:
    """One pollutant's fits, and those of the campaign's other, independent sensors."""

    ladder: Ladder
    peers: Sequence[Ladder]

    def shared_share(self, scale: Scale) -> float | None:
        return shared_share([self.ladder, *self.peers], scale)

    def with_drift(self, base: BalanceFit) -> tuple[BalanceFit, list[BalanceFit]]:
        """The fit with as free a zero as the evidence asks for, and the freer ones that it cannot rule out."""
        fit, rivals = base, []
        for zero in (Zero.DAILY, Zero.FREE):
            if not (freer := self.ladder.fit(base.scale, zero)):
                continue
            has_wave = zero is Zero.DAILY and follows_the_day(fit, self.ladder.group_min)
            is_off = fit is not base or (is_notable(base.unexplained_share) and not self.is_shared(base))
            # The surer it is that the zero is off, the less it takes to believe that it drifts.
            confidence = SUGGESTIVE if has_wave else LIKELY if is_off and zero is Zero.DAILY else CONVINCING
            differs = differ(fit, freer, confidence)
            # A freer zero leans harder on the finest swings. If they are misjudged, it leaves a mean unexplained.
            is_credible = has_wave or is_off or not is_notable(freer.unexplained_share, SUGGESTIVE)
            # The daily cycle cannot both split the classes and measure a daily drift.
            if differs and is_credible and base.scale is not Scale.CYCLE:
                fit, rivals = freer, []
            elif differs or has_wave or (is_off and differ(fit, freer, LIKELY)):
                rivals.append(freer)
        return fit, rivals

    def fault_at(self, scale: Scale, coarser: Scale) -> Ground | None:
        """Why this scale's fit cannot be trusted, if it cannot."""
        shared = self.shared_share(scale)
        # Poor counts only ever shrink the factors, so only that sends a fit from the hours to the daily cycle.
        if shared is not None and (scale is Scale.SWINGS or shared > 0):
            return Ground.SHARED_OFFSET
        if scale is Scale.SWINGS and lean_one_way([self.ladder, *self.peers]):
            return Ground.SHARED_OFFSET
        share, constant = unexplained_at(self.ladder, scale), self.ladder.fit(scale, Zero.CONSTANT)
        if share is None or constant is None or not is_notable(share, LIKELY):
            return None
        if scale is Scale.HOURS and share.value < 0:
            return None
        fit, _ = self.with_drift(constant)
        longer = self.ladder.first_fit(
            coarser, *((Zero.DAILY,) if fit.zero is not Zero.CONSTANT else ()), Zero.CONSTANT
        )
        if longer is None:
            return None
        if differ(fit, longer, CONVINCING) and abs(longer.unexplained_share.value) < abs(share.value):
            return Ground.SCALES_DISAGREE
        fades = longer.unexplained_share.value / share.value < 0.5
        if fades and is_notable(share) and not witnesses(share, self.peers, scale):
            return Ground.OFFSET_FADES
        return None

    def offset_is_proven(self, fit: BalanceFit, coarser: Scale | None) -> bool:
        """It is, if other sensors do not share it, or else if it holds at the coarser scale."""
        share = unexplained_at(self.ladder, fit.scale)
        offset = fit.unexplained_share
        if share is None or abs(offset.value) < CLAIMED_OFFSET[fit.scale] or not offset.is_not_zero():
            return False
        if self.is_shared(fit):
            return False
        if share.is_not_zero(LIKELY) and witnesses(share, self.peers, fit.scale):
            return True
        longer = self.ladder.fit(coarser, Zero.CONSTANT) if coarser else None
        # The daily cycle is much the same evidence as the hours, so it serves only where no other sensor can.
        if longer is None or (coarser is Scale.CYCLE and self.peers):
            return False
        still = longer.unexplained_share
        return is_notable(still) and are_alike(offset.value, still.value) and share.is_not_zero(LIKELY)

    def departs_from_a_shared_fault(self, scale: Scale) -> bool:
        """A fault of the counts or the air speed touches every sensor. One that escapes it has an offset as well."""
        shared, fit = shared_share(self.peers, scale), self.ladder.fit(scale, Zero.CONSTANT)
        return shared is not None and fit is not None and not are_alike(fit.unexplained_share.value, shared)

    def is_shared(self, fit: BalanceFit) -> bool:
        """Whether most other sensors show an offset like this fit's."""
        others = [other.unexplained_share for other in fits_at(self.peers, fit.scale, Zero.CONSTANT)]
        share = fit.unexplained_share.value
        alike = sum(are_alike(share, other.value) and other.is_not_zero(SUGGESTIVE) for other in others)
        return 2 * alike > len(others)


def _settle_zero(judge: _Judge, scale: Scale, coarser: Scale | None, ground: Ground) -> Choice:
    ladder = judge.ladder
    constant = ladder.fit(scale, Zero.CONSTANT)
    # The swings alone would give a poor level, so their rival without an offset is the hours'.
    plain = ladder.fit(Scale.HOURS if scale is Scale.SWINGS else scale, Zero.NONE)
    if constant is None:
        fit = ladder.fit(scale, Zero.NONE)
        assert fit is not None
        return Choice(fit, ground, cross_check=plain)

    fit, rivals = judge.with_drift(constant)
    if fit is not constant:
        is_proven = differ(constant, fit, CONVINCING) or follows_the_day(constant, ladder.group_min)
        return Choice(fit, ground, rivals if is_proven else [*rivals, constant], zero_is_proven=is_proven)
    if judge.offset_is_proven(constant, coarser):
        return Choice(constant, ground, rivals, zero_is_proven=True)
    if scale is Scale.SWINGS or plain is None:
        if plain and differ(constant, plain, LIKELY):
            return Choice(constant, ground, [*rivals, plain])
        return Choice(constant, ground, rivals, cross_check=plain)
    if is_notable(constant.unexplained_share) and not judge.is_shared(constant):
        return Choice(constant, ground, [*rivals, plain])
    if differ(plain, constant, LIKELY):
        return Choice(plain, ground, [*rivals, constant])
    return Choice(plain, ground, rivals, with_offset=constant)


def choose(ladder: Ladder, peers: Sequence[Ladder], fit_offset: bool) -> Choice | None:
    """The chosen fit; none if the rises support no fit at all.

    `peers` are the other sensors' ladders. Without `fit_offset`, the user vouches that the sensors' zeros agree.
    """
    if not ladder.scales:
        return None
    judge, scales, undecided = _Judge(ladder, peers), [*ladder.scales, None], []
    ground = Ground.HOLDS if len(ladder.scales) > 1 else Ground.UNTESTED
    if scales[0] is not Scale.SWINGS:
        ground = Ground.COARSE_INPUT if Scale.SWINGS not in ladder.resolution.scales else Ground.UNTESTED

    scale, coarser = ladder.scales[0], scales[1]
    while coarser and (fault := judge.fault_at(scale, coarser)):
        shared = judge.shared_share(scale)
        # Blur cannot make the swings too large. Whatever does may bend the coarser fit too.
        if fault is not Ground.SCALES_DISAGREE and (shared is None or shared < 0):
            undecided += filter(None, [ladder.fit(scale, Zero.CONSTANT)])
        ground, scale, coarser = fault, coarser, scales[scales.index(coarser) + 1]

    if not fit_offset:
        fit, longer = ladder.fit(scale, Zero.NONE), ladder.fit(coarser, Zero.NONE) if coarser else None
        assert fit is not None
        return Choice(fit, ground, [longer] if longer and differ(fit, longer, SUGGESTIVE) else [])
    choice = _settle_zero(judge, scale, coarser, ground)
    # A fault that the chosen scale has left behind does no harm.
    has_two_faults = judge.departs_from_a_shared_fault(scale)
    return replace(choice, rivals=[*choice.rivals, *undecided], has_two_faults=has_two_faults)
