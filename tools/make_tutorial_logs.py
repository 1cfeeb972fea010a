"""Write the tutorial's simulated, untidy logs: python tools/make_tutorial_logs.py examples/tutorial"""

import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from tunnelef.analysis.simulation.instruments import Sensors, anemometer_log, counter_log, station_log
from tunnelef.analysis.simulation.tunnel_air import Scenario, simulate

LABEL = "SIMULATED DATA, from tools/make_tutorial_logs.py"
SCENARIO = Scenario(
    days=2,
    length_m=3200.0,
    area_m2=65.0,
    pressure_kpa=95.46,
    stations_m={"inlet": 200.0, "outlet": 3000.0},
    day_flow_veh_h={"gasoline": 600.0, "diesel": 200.0},
)
TIMES = [datetime(2024, 5, 14) + timedelta(minutes=i) for i in range(2 * 1440)]


def write(folder: Path, seed: int) -> None:
    rng, sensors = np.random.default_rng(seed), Sensors(co_step_ppm=0.1, co_noise_ppm=0.1)
    simulation = simulate(SCENARIO, rng)
    inlet, outlet = (station_log(simulation, station, sensors, rng) for station in SCENARIO.stations_m)
    wind_m_s, counts = anemometer_log(simulation, sensors, rng).reshape(-1, 60).mean(axis=1), counter_log(simulation)

    def save(name: str, lines: list[str], encoding: str = "utf-8") -> None:
        (folder / name).write_bytes("".join(f"{line}\r\n" for line in lines).encode(encoding))

    # Two downloads that overlap, with a logger's code for the time of a calibration.
    inlet["co"][600:620] = -999
    rows = [
        f"{time:%Y/%m/%d %H:%M},{inlet['co'][i]:g},{inlet['no'][i]:.3f},{1000 * inlet['pm25'][i]:.0f}"
        for i, time in enumerate(TIMES)
    ]
    heading = [LABEL, "Logger 0417", "", "Time,CO (ppm),NO (mg/m3),PM2.5 (ug/m3)"]
    save("inlet_2024-05-14.csv", heading + rows[:1500])
    save("inlet_2024-05-15.csv", heading + rows[1440:])

    # Semicolons, decimal commas, the day first, and no unit for CO.
    rows = [
        f"{time:%d.%m.%Y;%H:%M};"
        + f"{outlet['co'][i]:.1f};{outlet['no'][i]:.3f};{outlet['pm25'][i]:.3f};{wind_m_s[i]:.1f}".replace(".", ",")
        for i, time in enumerate(TIMES)
    ]
    save("outlet.txt", [LABEL, "Date;Time;CO;NO (mg/m3);PM2.5 (mg/m3);Wind speed (m/s)", *rows])

    # Chinese headings in GBK, with a column of totals.
    rows = [
        f"{time:%Y-%m-%d %H:%M},{cars},{trucks},{cars + trucks},{'' if np.isnan(speed) else round(speed)}"
        for time, cars, trucks, speed in zip(TIMES, *counts.values(), strict=True)
    ]
    save("traffic.csv", [LABEL, "时间,小客车,大型货车,合计,平均车速(km/h)", *rows], "gbk")


if __name__ == "__main__":
    write(Path(sys.argv[1]), seed=1)
