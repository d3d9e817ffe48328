from itertools import combinations, pairwise

import numpy as np
import pytest

from bmp_core.report.charts.layered_layout import lay_out


@pytest.mark.parametrize("seed", range(10))
def test_no_boxes_overlap_and_every_edge_joins_its_ends_row_by_row(seed):
    rng = np.random.default_rng(seed)
    tree = [(int(rng.integers(node)), node) for node in range(1, 12)]
    edges = list(dict.fromkeys(tree + [tuple(rng.choice(12, 2, replace=False).tolist()) for _ in range(8)]))
    widths = dict(enumerate(rng.uniform(20, 90, 12)))
    layers = lay_out(0, widths, edges, gap=10)
    assert layers.centres[0][1] == 0
    assert all(abs(x) + widths[node] / 2 <= layers.width / 2 for node, (x, _) in layers.centres.items())
    for (one, (x, row)), (other, (y, other_row)) in combinations(layers.centres.items(), 2):
        assert row != other_row or abs(x - y) >= (widths[one] + widths[other]) / 2 + 10 - 1e-9
    for tail, head in edges:
        route = layers.routes[tail, head]
        assert (route[0], route[-1]) == (layers.centres[tail], layers.centres[head])
        assert {after[1] - before[1] for before, after in pairwise(route)} in ({1}, {-1})
