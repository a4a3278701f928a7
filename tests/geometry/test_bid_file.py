import json
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import pyomo_dr as dr
from pyomo_dr import limits

FIXTURES = Path(__file__).parents[1] / "fixtures"
HORIZON = dr.Horizon(2, 0.5, "2024-07-09T06:00+02:00")


def test_version_1_files_open():
    polytope = dr.Polytope.load(FIXTURES / "polytope_v1.json", HORIZON)
    assert polytope.A.tolist() == [[-1, 0], [0, -1], [1, 1]]
    assert (polytope.b.tolist(), polytope.horizon) == ([-3, -2, 8.1], HORIZON)
    hull = dr.VertexHull.load(FIXTURES / "vertex_hull_v1.json")
    assert (hull.profiles.tolist(), hull.horizon) == ([[3, 2], [6, 2], [3, 5.1]], None)
    assert [piece.tolist() for piece in hull.pieces] == [[[3], [4]], [[2], [4.5]]]


@given(numbers=arrays(float, (3, 3), elements=st.floats(allow_nan=False, allow_infinity=False)))
def test_round_trips_are_exact(numbers, tmp_path):
    path = tmp_path / "bid.json"
    dr.Polytope(numbers[:, :2], numbers[:, 2], HORIZON).save(path)
    polytope = dr.Polytope.load(path)
    assert np.c_[polytope.A, polytope.b].tobytes() == numbers.tobytes()
    assert polytope.horizon == HORIZON
    dr.VertexHull(numbers, pieces=[numbers[:, :1], numbers[:, 1:]]).save(path)
    hull = dr.VertexHull.load(path)
    assert hull.profiles.tobytes() == np.hstack(hull.pieces).tobytes() == numbers.tobytes()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 4}, "version 4 is newer"),
        ({"version": "1"}, "whole number"),
        ({"format": "other"}, "not a saved bid"),
        ({"unit": "MW"}, '"unit" must be "kW"'),
        ({"kind": []}, '"kind" must be'),
        ({"b": [-3, -2, 8.2]}, "damaged"),
        ({"b": [-3, "-2", 8.1]}, "list of numbers"),
        ({"b": [-3, float("nan"), 8.1]}, "finite"),
        ({"A": [[-1, 0], [0], [1, 1]]}, r'"A"\[1\] has 1 numbers'),
        ({"horizon": {"periods": 3, "step_hours": None, "start": None}}, "2 periods"),
        ({"horizon": {"periods": 2}}, "lacks the field start"),
        ({"price": 3}, "unknown field price"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(change, message, tmp_path):
    path = tmp_path / "bid.json"
    path.write_text(json.dumps(json.loads((FIXTURES / "polytope_v1.json").read_text()) | change))
    with pytest.raises(dr.InputError, match=f"bid.json: .*{message}"):
        dr.Polytope.load(path)


def test_a_file_from_another_language_opens(tmp_path):
    content = json.loads((FIXTURES / "polytope_v1.json").read_text(), parse_int=float)
    del content["sha256"]
    (tmp_path / "bid.json").write_text(json.dumps(content, sort_keys=True))
    assert dr.Polytope.load(tmp_path / "bid.json").horizon == HORIZON


def test_a_cut_off_file_is_refused(tmp_path):
    data = (FIXTURES / "polytope_v1.json").read_bytes().rstrip()
    for length in range(0, len(data), 7):
        (tmp_path / "bid.json").write_bytes(data[:length])
        with pytest.raises(dr.InputError, match="damaged"):
            dr.Polytope.load(tmp_path / "bid.json")


@pytest.mark.parametrize(
    "other", [dr.Horizon(3, 0.5), dr.Horizon(2), dr.Horizon(2, 0.5, "2024-07-10")]
)
def test_another_horizon_is_refused(other):
    with pytest.raises(dr.InputError, match="mismatched horizons"):
        dr.Polytope.load(FIXTURES / "polytope_v1.json", other)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "bid.json"
    dr.VertexHull([[1.0]]).save(path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(dr.InputError, match="No space"):
        dr.VertexHull([[2.0]]).save(path)
    assert dr.VertexHull.load(path).profiles == 1
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_over_the_limit_is_neither_read_nor_written(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100)
    with pytest.raises(dr.InputError, match="larger than the limit"):
        dr.Polytope.load(FIXTURES / "polytope_v1.json")
    with pytest.raises(dr.InputError, match="larger than the limit"):
        dr.VertexHull([[1.0]]).save(tmp_path / "bid.json")


def test_version_2_files_open():
    polytope = dr.Polytope.load(FIXTURES / "polytope_v2.json", HORIZON)
    assert polytope.A.tolist() == [[-1, 0], [0, -1], [1, 1]]
    assert polytope.b.tolist() == [-3, -2, 8.1]


@pytest.mark.parametrize(("periods", "version"), [(200, 1), (2000, 2)])
def test_sparse_rows_are_saved_as_version_1_while_that_can_hold_them(periods, version, tmp_path):
    bid = dr.aggregate(dr.examples.batteries(dr.Horizon(periods), 2))
    bid.save(tmp_path / "bid.json")
    assert json.loads((tmp_path / "bid.json").read_text())["version"] == version
    again = dr.Polytope.load(tmp_path / "bid.json")
    assert (again.matrix != bid.matrix).nnz == 0
    assert again.b.tobytes() == bid.b.tobytes()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"columns": [0, 1, 0, 2]}, "from 0 to 1"),
        ({"columns": [0, 1, 0, 0.5]}, "whole numbers"),
        ({"starts": [0, 2, 1, 4]}, "rise from 0"),
        ({"starts": []}, "rise from 0"),
        ({"values": [-1, -1, 1]}, "must end with"),
        ({"values": [-1, -1, 1, 2]}, "damaged"),
    ],
)
def test_damaged_sparse_rows_are_refused(change, message, tmp_path):
    content = json.loads((FIXTURES / "polytope_v2.json").read_text())
    content["A"] |= change
    (tmp_path / "bid.json").write_text(json.dumps(content))
    with pytest.raises(dr.InputError, match=message):
        dr.Polytope.load(tmp_path / "bid.json")
