"""The programs of docs/file-formats.md at 929742e. They must never be edited."""

from pathlib import Path

import pyomo_dr as dr

Path("log.csv").write_text("""Garage report
Start;End;Energy (Wh)
21.12.2018 18:00;22.12.2018 06:00;24000
23.12.2018 09:30;23.12.2018 12:00;5500,5
""")
cars = dr.read_sessions("log.csv", dr.Horizon(24), max_power=7.2, pool_days=True)
print(cars.ids, cars.energy)
# prints: ('line 3 (day -1)', 'line 3', 'line 4') [12.     12.      5.5005]

Path("cells.csv").write_text("id,capacity,max charge,max discharge,initial\nhall,13.5,5,5,2\n")
print(dr.read_loads("cells.csv", dr.Horizon(24), kind="storage", final=2).report)
# prints: <ReadReport: 1 rows; 1 used, 0 outside the horizon, 0 unusable>

days = dr.read_session_days("log.csv", dr.Horizon(24), max_power=7.2)
print({f"{date}": loads.energy.tolist() for date, loads in days.items()})
# prints: {'2018-12-21': [12.0], '2018-12-22': [12.0], '2018-12-23': [5.5005]}
