"""JTG/T D70/2-02-2014, Guidelines for Design of Ventilation of Highway Tunnels.

Its text is not held. What is known comes through Chai et al. 2026; the rest is carried from 1999.
"""

from ..calculator import DesignTask
from ..evidence import Factor
from .chinese_code import ChineseCode


class Jtg2014(ChineseCode):
    name = "jtg-2014"
    title = "JTG/T D70/2-02-2014"

    def co_limit_ppm(self, task: DesignTask, speed_kmh: float) -> Factor:
        """We know these limits only as they were applied to an extra-long tunnel."""
        limit = task.tables.step("co_limit_ppm", speed_kmh)
        is_long = task.tunnel.need("length_m") > task.tables.constant("extra_long_m").value
        return limit if is_long or limit.evidence == "user" else limit._replace(evidence="extrapolated")
