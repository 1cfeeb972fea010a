"""A campaign file's design, run on the parameters that apply to it."""

import tomllib
from pathlib import Path

import polars as pl

from ..analysis.codes.required_air import DesignTables, evaluate_design
from ..analysis.errors import InputError
from ..analysis.notes import note
from ..analysis.parameters import Parameters
from ..ingest.campaign import Campaign, load_parameters


def stored_parameters(table: pl.DataFrame) -> Parameters:
    return Parameters.model_validate(tomllib.loads(table["toml"][0]))


def named_parameters(file: Path, campaign: Campaign) -> Parameters | None:
    name = campaign.design and campaign.design.parameters
    return load_parameters(file.parent / name) if name else None


def is_simulated(file: Path, campaign: Campaign) -> bool:
    named = named_parameters(file, campaign)
    return campaign.simulated or (named is not None and named.simulated)


def design_tables(
    file: Path, campaign: Campaign, given: Parameters | None, measured: Parameters | None
) -> tuple[DesignTables, Parameters | None]:
    """Parameters given outright come first, then those that the design names, then the campaign's own."""
    if campaign.design is None:
        raise InputError(str(file), "there is no [design] table", "Add one with its year, speeds and traffic")
    parameters = given or named_parameters(file, campaign) or measured
    try:
        made = evaluate_design(campaign.tunnel, campaign.design, parameters)
    except InputError as error:
        raise error.inside(str(file)) from None
    if parameters and parameters.factors:
        origin = parameters.origin or parameters.name or "parameters file"
        made.notes.insert(0, note("info", "design", "The measured bases rest on: {origin}.", origin=origin))
    return made, parameters
