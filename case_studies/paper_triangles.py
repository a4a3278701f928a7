"""The paper's two triangles, whose outer approximation is their exact sum."""

from __future__ import annotations

import pandas as pd

import pyomo_dr as dr

from helpers import common


def main(argv: list[str] | None = None) -> pd.DataFrame:
    args = common.parser(__doc__, "paper_triangles").parse_args(argv)
    rows = [[-1, 0], [0, -1], [1, 1]]
    triangles = {"P1": dr.Polytope(rows, [-1, -1, 3]), "P2": dr.Polytope(rows, [-2, -1, 5])}
    pair = list(triangles.values())
    sets = triangles | {"outer": dr.aggregate(pair, rows="union"), "exact": dr.minkowski_sum(pair)}
    table = pd.DataFrame(
        {
            "vertices": {name: str(p.vertices().round(9).tolist()) for name, p in sets.items()},
            "area": {name: p.volume().value for name, p in sets.items()},
        }
    )
    common.report(table, args.out / "triangles.csv")
    figure, ax = common.figure(size=(5.5, 4.8))
    dr.plot.two_periods(pair, outer=sets["outer"], ax=ax)
    for name, triangle in triangles.items():
        ax.fill(*triangle.vertices().T, fc="0.88", ec="0.3")
        ax.annotate(name, triangle.vertices().mean(axis=0), ha="center", va="center")
    ax.set(aspect="equal", xlim=(0, 6.5), ylim=(0, 5.5), title="The sum of two triangles")
    common.save(figure, args.out / "triangles.png")
    return table


if __name__ == "__main__":
    common.run(main)
