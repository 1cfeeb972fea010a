"""Whether jet fans fit in a tunnel: SP 298.1325800.2017, 6.7. The Chinese text that we hold has no such rule."""

import math

from ...codes.demands import CodeCheck
from ...codes.evidence import Factor
from ...tunnel import Tunnel
from ..settings import Fan
from .duct import hydraulic_diameter_m

CLAUSE = "SP 298.1325800.2017 6.7"
# In the tunnel's hydraulic diameters. With deflectors the clause allows 6 to 8.
GROUP_SPACING, GROUP_SPACING_WITH_DEFLECTORS, PORTAL_DISTANCE = 10, 8, 10
# From centre to centre, in the fan's own diameters.
SIDE_SPACING = 2


def groups_that_fit(tunnel: Tunnel, fan: Fan, section_m: float | None = None) -> int:
    """The last group keeps its distance from the portal that it blows at. In two-way traffic that may be either.

    In a section that ends at a shaft, it keeps that distance from the shaft.

    >>> tunnel = Tunnel(length_m=1000.0, area_m2=100.0, perimeter_m=40.0)  # D = 10 m: at 0, 100, ... 900 m
    >>> groups_that_fit(tunnel, Fan(diameter_m=1.0, jet_speed_m_s=30.0))
    10
    """
    diameter_m = hydraulic_diameter_m(tunnel)
    spacing_m = fan.group_spacing_m or diameter_m * (GROUP_SPACING_WITH_DEFLECTORS if fan.deflectors else GROUP_SPACING)
    usable_m = (section_m or tunnel.need("length_m")) - PORTAL_DISTANCE * diameter_m * (2 if tunnel.two_way else 1)
    return max(0, math.floor(usable_m / spacing_m + 1e-9) + 1)


def placing_checks(tunnel: Tunnel, fan: Fan, fans_installed: int, room: int, is_own_rule: bool) -> list[CodeCheck]:
    """`room` is the number of groups that fit."""
    evidence = "printed" if is_own_rule else "carried"
    most = Factor("groups", room, CLAUSE, "user" if fan.group_spacing_m else evidence)
    checks = [CodeCheck.against("fan_groups", fans_installed // fan.per_group, most, "")]
    if tunnel.width_m and fans_installed and not fan.fans_per_niche:
        across_m = fan.diameter_m * (1 + SIDE_SPACING * (fan.per_group - 1))
        checks.append(
            CodeCheck.against("group_width", across_m, Factor("width_m", tunnel.width_m, CLAUSE, evidence), "m")
        )
    return checks
