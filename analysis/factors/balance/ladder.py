"""Every fit that one pollutant's rises allow, from the finest time scale to the coarsest."""

from dataclasses import dataclass, field
from functools import cached_property

from .fit import BalanceFit, fit_balance
from .resolution import Resolution
from .rises import Rises
from .terms import Scale, Zero


@dataclass
class Ladder:
    """Each fit is made when it is first asked for."""

    rises: Rises
    resolution: Resolution
    group_min: int
    # The ladder whose rises these are a multiple of, and that multiple. Its fits are scaled, not made again.
    multiple_of: "tuple[Ladder, float] | None" = None
    _blocks: dict[int, Rises] = field(default_factory=dict)
    _fits: dict[tuple[Scale, Zero], BalanceFit | None] = field(default_factory=dict)

    def rises_at(self, scale: Scale) -> Rises:
        block_min = self.resolution.block_min(scale)
        if block_min not in self._blocks:
            self._blocks[block_min] = self.rises.in_blocks(block_min)
        return self._blocks[block_min]

    def _fitted(self, scale: Scale, zero: Zero) -> BalanceFit | None:
        if self.multiple_of is None:
            return fit_balance(self.rises_at(scale), scale, zero, self.group_min)
        source, factor = self.multiple_of
        fit = source.fit(scale, zero)
        return fit.times(factor, self.rises_at(scale)) if fit else None

    def fit(self, scale: Scale, zero: Zero) -> BalanceFit | None:
        if (scale, zero) not in self._fits:
            self._fits[scale, zero] = self._fitted(scale, zero)
        return self._fits[scale, zero]

    def times(self, factor: float) -> "Ladder":
        return Ladder(self.rises.times(factor), self.resolution, self.group_min, (self, factor))

    def first_fit(self, scale: Scale, *zeros: Zero) -> BalanceFit | None:
        """The fit with the first of these zeros that the rises support."""
        return next(filter(None, (self.fit(scale, zero) for zero in zeros)), None)

    @cached_property
    def scales(self) -> list[Scale]:
        """Those that the inputs are fine enough for, and the campaign long enough."""
        return [s for s in self.resolution.scales if self.first_fit(s, Zero.CONSTANT, Zero.NONE)]

    def fits_made(self) -> list[BalanceFit]:
        return [fit for scale in Scale for zero in Zero if (fit := self._fits.get((scale, zero)))]
