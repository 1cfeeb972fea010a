"""A hundred thousand design cases through `sweep`, beside single cases through the same call.

python benchmarks/design_sweep.py
"""

import time
from pathlib import Path

import numpy as np

import tunnelef.pipelines as tunnelef

EXAMPLES = Path(__file__).parents[1] / "examples"
SINGLE_CASES = 50

for name in ("wuchiba", "shaft-tunnel", "sp298-annex-i"):
    file = EXAMPLES / f"{name}.toml"
    tunnelef.sweep(file, years=[2030], speeds_kmh=[60], gradients_pct=[0])
    start = time.perf_counter()
    for speed_kmh in np.linspace(30, 80, SINGLE_CASES):
        tunnelef.sweep(file, years=[2030], speeds_kmh=[speed_kmh], gradients_pct=[0])
    single_s, start = (time.perf_counter() - start) / SINGLE_CASES, time.perf_counter()
    cases = tunnelef.sweep(
        file,
        years=range(2021, 2041),
        speeds_kmh=np.linspace(30, 80, 10),
        gradients_pct=np.linspace(-3, 3, 25),
        traffic_factors=np.linspace(0.5, 1.5, 20),
    )
    seconds = time.perf_counter() - start
    print(
        f"{name}: 100,000 cases, {cases.height:,} rows, {seconds:.1f} s; {1e5 * single_s / seconds:.0f} times "
        "as fast as singly"
    )
