"""JTJ 026.1-1999, Specifications for Design of Ventilation and Lighting of Highway Tunnel."""

from .chinese_code import ChineseCode
from .code import Brief
from .evidence import Factor


class Jtj1999(ChineseCode):
    name = "jtj-1999"
    title = "JTJ 026.1-1999"

    def co_limit_ppm(self, brief: Brief, speed_kmh: float) -> Factor:
        """Table 3.3.2-1, and 50 ppm more in longitudinal ventilation."""
        limit = brief.tables.held("co_limit_ppm", brief.tunnel.need("length_m"))
        if brief.design.ventilation != "longitudinal":
            return limit
        extra = brief.tables.constant("longitudinal_extra_co_ppm")
        return limit._replace(value=limit.value + extra.value, source=f"{limit.source}; {extra.source}")


CODE = Jtj1999()
