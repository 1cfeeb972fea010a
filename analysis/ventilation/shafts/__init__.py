"""Tunnels that are ventilated naturally, through shafts."""
