"""From readings to emission factors and design parameters."""
