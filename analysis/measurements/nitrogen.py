"""NO2 and NOx where they are not measured. NOx is counted as NO2; unlike NO2 it is conserved along the tunnel."""

import polars as pl

from ..campaign_settings import No2
from ..gases import MOLAR_MASS_G_MOL
from ..notes import Note, note
from .labels import label

NO2_PER_NO_MASS = MOLAR_MASS_G_MOL["no2"] / MOLAR_MASS_G_MOL["no"]


def volume_ratio(settings: No2) -> float:
    """NO/NO2 by volume.

    >>> round(volume_ratio(No2(no_per_no2=4.0, ratio_by="mass")), 3)
    6.133
    """
    return settings.no_per_no2 * (NO2_PER_NO_MASS if settings.ratio_by == "mass" else 1.0)


def _combined(channel: str, terms: list[tuple[float, pl.DataFrame]], by_ratio: bool) -> pl.DataFrame:
    """A sum of measured gases by volume, over the minutes in which none is on its reporting floor."""
    total = None
    for weight, series in terms:
        as_no2 = NO2_PER_NO_MASS if label(series, "channel") == "no" else 1.0
        term = series.filter(pl.col("floor_share") == 0).with_columns(
            pl.col("value") * weight * pl.when(pl.col("unit") == "ppm").then(1.0).otherwise(as_no2),
            pl.col("mass_mg_m3") * weight * as_no2,
        )
        if total is not None:
            both = total.join(term, on=["time", "span_s", "unit"], maintain_order="left")
            term = both.with_columns(
                *(pl.col(c) + pl.col(f"{c}_right") for c in ("value", "mass_mg_m3")),
                pl.min_horizontal("covered_s", "covered_s_right"),
                pl.coalesce("flag", "flag_right"),
            ).select(series.columns)
        total = term
    assert total is not None
    return total.with_columns(channel=pl.lit(channel), derived=by_ratio)


def derive_nitrogen(
    station: str, measured: dict[str, pl.DataFrame], settings: No2
) -> tuple[list[pl.DataFrame], list[Note]]:
    """One station's missing NO2 and NOx. A measured channel is never replaced or filled in."""
    ratio = volume_ratio(settings)
    no, no2, nox = (measured.get(name) for name in ("no", "no2", "nox"))
    if no is not None and no2 is not None:
        return [] if nox is not None else [_combined("nox", [(1, no), (1, no2)], False)], []
    if no2 is not None or (source := no if no is not None else nox) is None:
        return [], []
    if no is not None and nox is not None:
        return [_combined("no2", [(1, nox), (-1, no)], False)], []
    if no is not None:
        derived = [_combined("no2", [(1 / ratio, no)], True), _combined("nox", [(1 + 1 / ratio, no)], True)]
    else:
        derived = [_combined("no2", [(1 / (1 + ratio), source)], True)]
    text = "NO2 is derived, not measured, wherever it is so labelled: NO/NO2 is taken as {ratio} by volume."
    notes = [note("warning", "concentrations", text, ratio=ratio)]
    if derived[0].height < source.height:
        text = (
            "At {station}, NO2 is derived only for the {share}% of the time that is above the reporting floor, "
            "so its mean reads high."
        )
        notes.append(
            note("warning", "concentrations", text, station=station, share=100 * derived[0].height / source.height)
        )
    return derived, notes
