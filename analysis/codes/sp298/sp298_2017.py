"""SP 298.1325800.2017, Ventilation systems of road tunnels: design rules."""

from .tabular_code import TabularCode


class Sp298(TabularCode):
    name = "sp298-2017"
    title = "SP 298.1325800.2017"
