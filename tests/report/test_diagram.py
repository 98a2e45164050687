import random

import pytest

from opf_verify.report.diagram import feeder_figures
from opf_verify.report.layout import file_points, routes_to, tree_cells, worst_places
from opf_verify.report.view import Node


@pytest.mark.parametrize("seed", range(10))
def test_no_line_of_a_tree_crosses_another_or_a_bus(seed):
    draw = random.Random(seed)
    parents = [None if k <= seed % 3 else draw.randrange(max(k - 150, 0), k) for k in range(300)]
    cells = tree_cells(parents)
    owner = {cell: ("bus", bus) for bus, cell in enumerate(cells)}
    assert len(owner) == 300
    for child, parent in enumerate(parents):
        for row in range(cells[parent][1] + 1, cells[child][1] + 1) if parent is not None else ():
            drop = ("below", parent)
            assert owner.setdefault((cells[parent][0], row), drop) == drop


def test_buses_stand_at_the_files_coordinates_with_north_up():
    places = {"west": (0, 0), "east": (10, 0), "north": (5, 8)}
    nodes = [Node(name, k - 1 if k else None, xy) for k, (name, xy) in enumerate(places.items())]
    (figure,) = feeder_figures(nodes)
    west, east, north = ({each.text: each for each in figure.labels}[name] for name in places)
    assert "coordinates" in figure.caption
    assert west.x < north.x < east.x
    assert north.y < min(west.y, east.y) - 400


def test_coordinates_are_used_only_if_they_tell_the_buses_apart():
    def path(*points):
        return [Node(str(k), k - 1 if k else None, xy) for k, xy in enumerate(points)]

    assert file_points(path(*[(0, 0)] * 5)) is None
    assert file_points(path((0, 0), (1, 0), None, None, None)) is None
    assert file_points(path(None, (1, 0), (2, 0), (3, 0), (4, 0)))[0] == (1, 0)


def test_a_stretch_of_low_voltages_is_shown_by_its_worst_bus_and_the_route_to_it():
    parents = [None, 0, 1, 2, 3, 1, 5, 6]
    excess = {3: 0.01, 4: 0.02, 7: 0.03}
    nodes = [Node(str(k), above, voltage_excess=excess.get(k)) for k, above in enumerate(parents)]
    assert worst_places(nodes) == [7, 4]
    assert routes_to(nodes, [7, 4]) == {0: None, 1: 0, 4: 1, 7: 1}


def test_a_path_of_20000_buses_is_two_small_drawings_that_name_its_worst_bus():
    nodes = [
        Node(f"b{k}", k - 1 if k else None, v_pu=1 - k / 1e5, voltage_excess=k or None)
        for k in range(20_000)
    ]
    routes, whole = feeder_figures(nodes)
    assert "b19999: 0.8000 pu" in [label.text for label in routes.labels]
    assert sum(len(stroke.path) for stroke in whole.strokes) < 100_000
