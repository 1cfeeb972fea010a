"""DG/TJ 08-2033-2017, Shanghai's Standard for the Design of Road Tunnels. Its text is not held."""

from .point_code import PointCode


class Shanghai2017(PointCode):
    name = "shanghai-2017"
    title = "DG/TJ 08-2033-2017"
