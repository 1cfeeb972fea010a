"""JTJ 026.1-1999, Specifications for Design of Ventilation and Lighting of Highway Tunnel."""

from ..calculator import DesignTask
from ..evidence import Factor
from .chinese_code import ChineseCode


class Jtj1999(ChineseCode):
    name = "jtj-1999"
    title = "JTJ 026.1-1999"

    def co_limit_ppm(self, task: DesignTask, speed_kmh: float) -> Factor:
        """Table 3.3.2-1, and 50 ppm more in longitudinal ventilation."""
        limit = task.tables.held("co_limit_ppm", task.tunnel.need("length_m"))
        if task.case.ventilation != "longitudinal":
            return limit
        extra = task.tables.constant("longitudinal_extra_co_ppm")
        return limit._replace(value=limit.value + extra.value, source=f"{limit.source}; {extra.source}")
