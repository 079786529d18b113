import numpy as np
import pytest
from scipy.spatial import KDTree

from demoscape.study.distances import nearest_distance, neighbour_distances


@pytest.mark.parametrize("count", [1, 3, 40, 1500])
def test_distances_are_those_of_a_tree_for_few_places_and_for_many(count):
    rng = np.random.default_rng(count)
    places, points = 100 * rng.random((count, 2)), 100 * rng.random((1000, 2))
    tree = KDTree(places)
    np.testing.assert_allclose(neighbour_distances(places, 3), tree.query(places, 4)[0][:, 1:])
    for limit in (5, np.inf):
        expected = tree.query(points, distance_upper_bound=limit)[0]
        np.testing.assert_allclose(nearest_distance(points, places, limit), expected)
