"""The typed results of this stage, laid out as the warehouse's tables."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from ..common.records import TableRows
from ..common.sums import ordered_sum
from ..domain.pollutants import MG_M3_PER_PARTICLE_CM3, PER_CM3
from ..domain.site import Uncertainty
from .balance.model import BalanceFit
from .balance.model_selection import CandidateFits, SelectedFit
from .balance.spells import UnexplainedSpell, total_hours, touching
from .fit_record import FACTOR_UNIT
from .method_results import MethodResult
from .minute_grid import minute_numbers, times_of
from .traffic import Congestion
from .uncertainty import NitrogenDerivation, with_budget

FACTOR_TABLES = (
    "emission_factors",
    "chosen_fit",
    "candidate_fits",
    "congested_factors",
    "congested_traffic",
    "balance",
    "parcel_residuals",
    "uncertainty_budget",
    "held_out_days",
    "diagnostics",
    "stretch_factors",
    "fuel_factors",
    "monthly_factors",
    "class_fuel_factors",
    "sample_flows",
    "spells",
    "spell_effects",
    "influential_periods",
)
# The tables that say in `unit` whether their factors are of grams or of particles.
_DENOMINATORS = {
    "emission_factors": "/km",
    "congested_factors": "/km",
    "monthly_factors": "/km",
    "balance": "/km",
    "spell_effects": "/km",
    "influential_periods": "/km",
    "fuel_factors": "/kg",
    "class_fuel_factors": "/kg",
}


@dataclass(frozen=True)
class SpellEffect:
    """A row of `spell_effects`."""

    vehicle_class: str
    ef_g_per_km: float | None
    ef_with_spells_g_per_km: float | None


class FactorTables:
    """Collects the rows of `FACTOR_TABLES`. Indexing by a table's name gives its frame.

    Args:
        by_number: The species that are counted in particles.

    Attributes:
        queues: Those among the spells that were added.
    """

    def __init__(self, by_number: Iterable[str] = ()) -> None:
        self._by_number = set(by_number)
        self.queues: list[UnexplainedSpell] = []
        self._rows: dict[str, TableRows] = defaultdict(TableRows)
        self._frames: dict[str, list[pl.DataFrame]] = defaultdict(list)

    def add(self, table: str, records: Iterable[object], **labels: object) -> None:
        """Add a row for each dataclass of `records`, with the `labels` as more columns."""
        self._rows[table].add(records, **labels)

    def add_frame(self, table: str, frame: pl.DataFrame, **labels: object) -> None:
        """The same for rows that are a `frame` already. A table takes one kind or the other."""
        self._frames[table].append(frame.with_columns(pl.lit(value).alias(name) for name, value in labels.items()))

    def add_result(
        self, result: MethodResult, is_chosen: bool, stated: Uncertainty, derivation: NitrogenDerivation | None
    ) -> None:
        """Add one method's factors, with their uncertainty budgets.

        Args:
            result: For one pollutant.
            is_chosen: Whether the design takes it. Only then are its reason, its data and its congested factors added.
            stated: The instruments' uncertainties.
            derivation: None for a pollutant that is measured.
        """
        labels = {"method": result.method, "pollutant": result.pollutant, "derived": result.derived}
        reason = result.reason.message if is_chosen else None
        for factor in result.factors:
            factor, budget = with_budget(factor, stated, derivation, result.tracer_gain)
            self.add("emission_factors", [factor], **labels, chosen=is_chosen, reason=reason)
            self.add("uncertainty_budget", budget, **labels)
        for month, factors in result.monthly.items():
            self.add("monthly_factors", factors, **labels, month=month)
        if is_chosen:
            self.add("congested_factors", [with_budget(f, stated, derivation)[0] for f in result.congested], **labels)
            self.add("spell_effects", _spell_effects(result), **labels)
            self.add("influential_periods", result.influential, **labels)
        if is_chosen and result.record:
            rows = result.record.rows
            self.add_frame("chosen_fit", _in_particles(rows) if result.pollutant in self._by_number else rows, **labels)

    def add_candidates(self, pollutant: str, derived: bool, candidates: CandidateFits, selected: SelectedFit) -> None:
        """Add every fit that method `auto` made, with its role in the selection."""
        for fit in candidates.fits_made():
            self.add(
                "candidate_fits",
                (factor for factor in fit.factors if factor.ef_g_per_km is not None),
                pollutant=pollutant,
                derived=derived,
                scale=fit.scale.value,
                zero=fit.offset_model.value,
                block_min=fit.rises.block_min,
                role=_role(fit, selected),
                unexplained_pct=100 * fit.unexplained_share.value,
            )

    def add_congestion(self, congestion: Congestion) -> None:
        """Add the traffic in `congestion`, a row for each vehicle type."""
        self.add_frame(
            "congested_traffic",
            pl.DataFrame({"vehicle_type": list(congestion.flow_veh_h), "flow_veh_h": congestion.flow_veh_h.values()}),
            speed_kmh=congestion.speed_kmh,
            below_kmh=congestion.below_kmh,
            hours=congestion.hours,
            reverse_share=congestion.reverse_share,
        )

    def add_queued_traffic(self, queues: Sequence[UnexplainedSpell], traffic: pl.DataFrame, interval_min: int) -> None:
        """The same for queues that the counter did not see, whose speed is unknown.

        Args:
            queues: Their times.
            traffic: The table `traffic_flows`, of which the intervals that they touched are taken.
            interval_min: The length of those intervals.
        """
        start_min = minute_numbers(traffic["time"])
        rows = traffic.filter(touching(queues, start_min, start_min + interval_min)).filter("complete")
        flow = pl.col("flow_veh_h")
        self.add_frame(
            "congested_traffic",
            rows.group_by("vehicle_type").agg(ordered_sum(flow) / rows["time"].n_unique()).sort("vehicle_type"),
            speed_kmh=None,
            below_kmh=None,
            hours=total_hours(queues),
            reverse_share=rows.select(flow.filter(pl.col("direction") == "reverse").sum() / flow.sum()).item(),
        )

    def add_spells(self, spells: Sequence[UnexplainedSpell]) -> None:
        """Add a row for each of the `spells` and each pollutant in which they were sought."""
        self.queues += [spell for spell in spells if spell.is_queue]
        rows = [(spell, *of_pollutant) for spell in spells for of_pollutant in spell.emission_ratios.items()]
        columns = {
            "start": times_of(np.array([spell.start_min for spell, _, _ in rows])),
            "end": times_of(np.array([spell.end_min for spell, _, _ in rows])),
            "kind": ["queue" if spell.is_queue else "outlier" for spell, _, _ in rows],
            "air_share": pl.Series([spell.air_share for spell, _, _ in rows], dtype=pl.Float64),
            "pollutant": [pollutant for _, pollutant, _ in rows],
            "emission_ratio": [ratio for _, _, ratio in rows],
        }
        self.add_frame("spells", pl.DataFrame(columns))

    def __getitem__(self, table: str) -> pl.DataFrame:
        if self._frames[table]:
            frame = pl.concat(self._frames[table], how="vertical_relaxed")
        else:
            frame = self._rows[table].frame()
        if table not in _DENOMINATORS or frame.is_empty():
            return frame
        amount = pl.when(pl.col("pollutant").is_in(sorted(self._by_number))).then(pl.lit("1")).otherwise(pl.lit("g"))
        return frame.with_columns(unit=amount + _DENOMINATORS[table])


def _spell_effects(result: MethodResult) -> list[SpellEffect]:
    with_spells = {factor.vehicle_class: factor.ef_g_per_km for factor in result.with_spells}
    return [
        SpellEffect(factor.vehicle_class, factor.ef_g_per_km, with_spells[factor.vehicle_class])
        for factor in result.factors
        if factor.vehicle_class in with_spells
    ]


def _in_particles(rows: pl.DataFrame) -> pl.DataFrame:
    """The rows of `chosen_fit` for a species by number, which went through the fit as a mass."""
    if rows["unit"][0] == FACTOR_UNIT:
        return rows.with_columns(unit=pl.lit("1/km"))
    return rows.with_columns(pl.col("observed", "fitted") / MG_M3_PER_PARTICLE_CM3, unit=pl.lit(PER_CM3))


def _role(fit: BalanceFit, selected: SelectedFit) -> str:
    if fit is selected.fit:
        return "chosen"
    return "rival" if fit in (*selected.alternatives, *selected.inseparable) else "tried"
