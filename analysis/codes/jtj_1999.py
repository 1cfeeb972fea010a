"""JTJ 026.1-1999, Specifications for Design of Ventilation and Lighting of Highway Tunnel."""

from . import lookup
from .chinese_code import ChineseCode
from .evidence import Factor


class Jtj1999(ChineseCode):
    name = "jtj-1999"
    title = "JTJ 026.1-1999"

    def co_limit_ppm(self, length_m: float, speed_kmh: float, longitudinal: bool) -> Factor:
        """Table 3.3.2-1, whose two columns read "up to 1,000 m" and "from 3,000 m"."""
        limit = lookup.curve(self.name, "co_limit_ppm", min(max(length_m, 1000.0), 3000.0))
        extra_ppm = lookup.constant(self.name, "longitudinal_extra_co_ppm").value if longitudinal else 0
        return limit._replace(value=limit.value + extra_ppm)


CODE = Jtj1999()
