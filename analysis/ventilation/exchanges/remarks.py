"""What is said of a divided tunnel: its assumptions, and what fails."""

from collections.abc import Iterator

from ...notes import Note, note
from ..settings import Exchange
from .divided import DividedTunnel
from .openings import EXHAUST_MOMENTUM, SUPPLY_MOMENTUM
from .scope import MAX_EXCHANGES

_OUR_GUESSES = {"shaft_length_m", "local_loss", "fan_efficiency"}
# Slower than this, the air between two openings is said to stand. The figure is ours.
STANDING_M_S = 0.5


def _losses(exchange: Exchange) -> Note:
    text = (
        "The axial fans are sized for a shaft {length} m long, with air at {speed} m/s, a friction factor of "
        "{friction}, local losses of {loss} velocity pressures and an efficiency of {efficiency}. At the largest "
        "flows the air leaves the tunnel at {exhaust} m/s and enters it at {supply} m/s."
    )
    return note(
        "info",
        "exchanges",
        text,
        length=f"{exchange.shaft_length_m:g}",
        speed=exchange.shaft_speed_m_s,
        friction=exchange.friction_factor,
        loss=exchange.local_loss,
        efficiency=exchange.fan_efficiency,
        exhaust=exchange.exhaust_speed_m_s,
        supply=exchange.supply_speed_m_s,
    )


def assumptions(divided: DividedTunnel) -> Iterator[Note]:
    text = (
        "The pressure rises at the shafts are a momentum balance, and no code's formula. Its coefficients, {exhaust} "
        "at an exhaust and {supply} at a supply, are checked on one published design (Shi and Cheng 2007)."
    )
    yield note("info", "exchanges", text, exhaust=EXHAUST_MOMENTUM, supply=SUPPLY_MOMENTUM)
    yield from map(_losses, divided.exchanges)
    text = (
        "An exhaust fan also loses its discharge, and a supply fan its jet and the rise that it blows against. The "
        "shaft's own draught, any other pressure in the tunnel, and standby fans are left out."
    )
    yield note("info", "exchanges", text)
    if any(_OUR_GUESSES - exchange.model_fields_set for exchange in divided.exchanges):
        text = (
            "The axial fans' power rests on our guess at the shafts' length, losses or efficiency. Give "
            "`shaft_length_m`, `local_loss` and `fan_efficiency` under [[exchanges]]."
        )
        yield note("warning", "exchanges", text)
    duties = (duty for operation in divided.operations for duty in operation.duties)
    if any(abs(duty.passing_m3_s) < STANDING_M_S * divided.area_m2 for duty in duties):
        text = (
            "A shaft takes nearly all the air, so that it stands between the two openings. That stretch is over 30 "
            "to 50 m long (SP 298 clause 8.3), and its own pollution is not calculated."
        )
        yield note("warning", "exchanges", text)
    if divided.sizing.duct.by_sp298:
        yield note("warning", "exchanges", "The shafts are sized without the 50% spare capacity of SP 298 clause 5.15.")
    if divided.sizing.task.case.has_fire:
        text = "In a fire each section keeps the critical velocity. Drawing smoke through a shaft is not calculated."
        yield note("info", "exchanges", text)


def fails(code: str, bases: list[str]) -> Note:
    text = "Under {code} the tunnel with these exchanges fails a check, and cannot be built, on these bases: {basis}."
    return note("warning", "exchanges", text, code=code, basis=", ".join(bases))


def no_outline(code: str, bases: list[str]) -> Note:
    text = "Under {code} no layout of up to {most} shafts serves on these bases: {basis}."
    return note("warning", "exchanges", text, code=code, most=MAX_EXCHANGES, basis=", ".join(bases))


def outline() -> Note:
    text = (
        "The proposed shafts are an outline: the fewest that serve, placed to share the load evenly, with no regard "
        "to the ground above. Give real places under [[exchanges]]. Their flows are the least; with a lower "
        "`max_air_speed_m_s` they are larger, and the fans may take much less power."
    )
    return note("info", "exchanges", text)
