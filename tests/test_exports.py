"""An export replaces the one before it as a whole, and touches no other file."""

import errno

import numpy as np
import pandas as pd
import pytest

import pyomo_dr as dr
from pyomo_dr import exports

HOURS = dr.Horizon(2)


def of_a_battery(wear):
    cell = dr.StorageLoads(
        HOURS, capacity=8, initial=6, max_charge=2, max_discharge=2, wear_cost=wear
    )
    return dr.Schedule.of(cell, [[-1, -wear]])


def of_a_grid(**options):
    model = dr.build_dcopf(dr.examples.pjm5(), HOURS, **options)
    dr.solve(model)
    return dr.dcopf_results(model)


EXPORTS = {
    "cost.csv": lambda more: of_a_battery(0.1 * more),
    "shed.csv": lambda more: of_a_grid(shed_cost=20 if more else None),
}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("extra", EXPORTS)
def test_a_table_that_the_new_export_lacks_is_removed(extra, tmp_path):
    EXPORTS[extra](more=True).to_csv(tmp_path / "used")
    assert extra in contents(tmp_path / "used")
    for folder in "used", "new":
        EXPORTS[extra](more=False).to_csv(tmp_path / folder)
    assert contents(tmp_path / "used") == contents(tmp_path / "new")


@pytest.mark.parametrize("extra", EXPORTS)
@pytest.mark.parametrize("failing", [1, 2])
def test_a_full_disk_leaves_the_earlier_export_whole(extra, failing, tmp_path, monkeypatch):
    EXPORTS[extra](more=True).to_csv(tmp_path)
    before, to_csv, written = contents(tmp_path), pd.DataFrame.to_csv, []

    def filling(table, file, **options):
        written.append(to_csv(table, file, **options))
        if len(written) == failing:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(pd.DataFrame, "to_csv", filling)
    with pytest.raises(dr.InputError, match=r"csv: cannot be written \(No space"):
        EXPORTS[extra](more=False).to_csv(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("history", ["theirs", "edited", "damaged record"])
def test_a_file_that_is_not_known_to_be_ours_stays(history, tmp_path):
    of_a_battery(0.1 * (history != "theirs")).to_csv(tmp_path)
    if history == "damaged record":
        next(tmp_path.glob(".*")).write_text("[")
    else:
        (tmp_path / "cost.csv").write_text("my own sums")
    (tmp_path / "notes.csv").write_text("mine")
    before = contents(tmp_path)
    with pytest.warns(dr.PyomoDRWarning, match="also holds cost.csv, which is no part"):
        of_a_battery(0).to_csv(tmp_path)
    assert all(contents(tmp_path)[name] == before[name] for name in ("cost.csv", "notes.csv"))


def test_a_grids_and_a_fleets_exports_can_share_a_folder(tmp_path):
    for more in (True, False):
        for make in EXPORTS.values():
            make(more).to_csv(tmp_path)
    assert {"power.csv", "flows.csv"} <= set(contents(tmp_path)) - set(EXPORTS)
    assert not set(EXPORTS) & set(contents(tmp_path))


def test_a_folder_in_a_files_place_stops_the_export_before_anything_changes(tmp_path):
    (tmp_path / "state_of_charge.csv").mkdir()
    with pytest.raises(dr.InputError, match="it is a folder"):
        of_a_battery(0).to_csv(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["state_of_charge.csv"]


def test_numbers_are_written_as_pandas_would(tmp_path):
    numbers = [[0.1, 1 / 3, 1e-7, np.nan], [0.1, 1e22, -np.inf, 0.0]]
    table = pd.DataFrame(numbers, index=["a,b", "c"])
    exports.write_csv(table, tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_bytes().decode() == table.to_csv(lineterminator="\r\n")
