"""PyFlexAD's side of the benchmark: `python pyflexad_peer.py batteries.npz result.npz`.

PyFlexAD pins older releases of NumPy and Pyomo, so this runs in an environment of its own.
"""

import sys
import time

import numpy as np
from pyflexad.math.signal_vectors import SignalVectors
from pyflexad.physical.stationary_battery import BESSHardware, BESSUsage, StationaryBattery
from pyflexad.utils.algorithms import Algorithms
from pyflexad.virtual.aggregator import Aggregator


def main(source: str, target: str) -> None:
    data = np.load(source)
    periods = int(data["periods"])
    batteries = [
        StationaryBattery.new(
            BESSHardware(
                name="home",
                max_discharging_power=-power,
                max_charging_power=power,
                max_capacity=capacity,
                min_capacity=0.0,
                self_discharge_factor=1.0,
            ),
            BESSUsage(d=periods, dt=24 / periods, initial_capacity=initial, final_capacity=initial),
        )
        for capacity, power, initial in data["batteries"]
    ]
    np.random.seed(0)  # noqa: NPY002 (PyFlexAD draws from the global generator)
    signals = SignalVectors.new(periods, SignalVectors.g_of_d_exp_2(periods))
    Aggregator.from_physical(batteries[:1], Algorithms.IABVG_JIT, signals)  # compiles
    start = time.perf_counter()
    vertices = Aggregator.from_physical(batteries, Algorithms.IABVG_JIT, signals).get_vertices()
    np.savez(target, seconds=time.perf_counter() - start, vertices=vertices)


if __name__ == "__main__":
    main(*sys.argv[1:])
