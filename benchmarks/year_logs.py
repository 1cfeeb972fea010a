"""SIMULATED logs of two stations and an anemometer, by the second or the minute, for as many days as asked.

One simulated three-day campaign is repeated, with fresh noise on every reading.
"""

from datetime import datetime, timedelta
from importlib.resources import files
from pathlib import Path

import numpy as np
import polars as pl

from tunnelef.analysis.simulation.instruments import Sensors, anemometer_log, counter_log, station_log
from tunnelef.analysis.simulation.tunnel_air import Scenario, simulate

START = datetime(2023, 1, 1)
# Each channel's heading, noise and decimals.
CHANNELS = {"co": ("CO", 0.3, 1), "no": ("NO", 0.05, 2), "pm25": ("PM2.5", 0.004, 3)}
COUNTS = {"gasoline": "cars", "diesel": "trucks", "electric": "ev", "speed_kmh": "speed"}


class Writer:
    def __init__(self, folder: Path, one_file: bool, russian: bool = False, step_s: int = 1) -> None:
        """A Russian logger writes the day first, semicolons, decimal commas, cp1251 and Windows' line ends."""
        self.russian = russian
        self.step_s = step_s
        self.folder, self.one_file, self.rng = folder, one_file, np.random.default_rng(1)
        simulation, sensors = simulate(Scenario(), self.rng), Sensors()
        self.stations = {name: station_log(simulation, name, sensors, self.rng) for name in "AB"}
        self.wind, self.counts = anemometer_log(simulation, sensors, self.rng), counter_log(simulation)
        lines = (
            (files("tunnelef.pipelines") / "demo_campaign" / "campaign.toml").read_text(encoding="utf-8").splitlines()
        )
        text = "\n".join(line for line in lines if not line.startswith(("#", "channels.co2", "channels.no2")))
        (folder / "logs").mkdir(parents=True)
        (folder / "campaign.toml").write_text(
            text.replace("wind.csv", "wind_*.csv").replace("traffic.csv", "logs/traffic_*")
        )

    def _write(self, name: str, day: int, step_s: int, columns: dict[str, np.ndarray]) -> None:
        time = pl.int_range(pl.len()).mul(timedelta(seconds=step_s)).add(START + timedelta(days=day))
        frame = pl.DataFrame(columns, nan_to_null=True).select(time.alias("time"), pl.all())
        with (self.folder / f"logs/{name}_{0 if self.one_file else day:04}.csv").open("ab") as file:
            if not self.russian:
                frame.write_csv(file, include_header=not file.tell(), datetime_format="%Y-%m-%d %H:%M:%S")
                return
            if not file.tell():
                file.write(";".join(["Время", *columns]).encode("cp1251") + b"\r\n")
            dialect = {"separator": ";", "decimal_comma": True, "line_terminator": "\r\n"}
            frame.write_csv(file, include_header=False, datetime_format="%d.%m.%Y %H:%M:%S", **dialect)

    def day(self, day: int) -> None:
        def of_day(values: np.ndarray) -> np.ndarray:
            return values.reshape(3, -1)[day % 3]

        def noisy(values: np.ndarray, noise_at_1_hz: float) -> np.ndarray:
            """A reading is the mean of its seconds."""
            means = values.reshape(-1, self.step_s).mean(axis=1)
            return means + self.rng.normal(0, noise_at_1_hz / self.step_s**0.5, len(means))

        for name, log in self.stations.items():
            columns = {
                heading: noisy(of_day(log[channel]).repeat(60), noise).round(decimals)
                for channel, (heading, noise, decimals) in CHANNELS.items()
            }
            self._write(name, day, self.step_s, columns)
        self._write("wind", day, self.step_s, {"wind": noisy(of_day(self.wind), 0.05).round(2)})
        self._write("traffic", day, 60, {COUNTS[name]: of_day(values) for name, values in self.counts.items()})
