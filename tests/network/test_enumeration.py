"""Models become graphs, whole or in part, or are refused quickly."""

import pytest

import markovgraph as mg
from markovgraph.network.network import as_network


class Ring(mg.Model):
    def start(self):
        return 0

    def transitions(self, site):
        yield mg.Transition(1 - site, 2.0, (1, 0))
        yield 1 - site, 2.0, (-1, 0), True
        yield site, 1.0
        yield "never", 0.0


class Plane:
    start = (0, 0)

    def transitions(self, site):
        steps = [(1, 0), (-1, 0), (0, 1), (0, -1)]
        return [((site[0] + x, site[1] + y), 1.0, (x, y)) for x, y in steps]


def model_giving(answer, **members):
    return type("Odd", (), {"transitions": lambda self, state: answer, "start": 0} | members)()


def test_a_whole_model_keeps_parallel_edges_and_slow_marks():
    graph = mg.build_network(Ring())
    found = [
        (v, data["rate"], data["displacement"].tolist(), data.get("slow"))
        for _, v, data in graph.edges(0, data=True)
    ]
    assert list(graph) == [0, 1]
    assert found == [(1, 2, [1, 0], None), (1, 2, [-1, 0], True), (0, 1, [0, 0], None)]
    assert as_network(Ring()).shape == (2,)


@pytest.mark.parametrize(("depth", "states", "edges"), [(0, 1, 0), (1, 5, 8), (2, 13, 32)])
def test_a_neighbourhood_is_a_reversible_graph(depth, states, edges):
    graph = mg.build_network(Plane(), start=(7, 7), depth=depth)
    assert (len(graph), graph.number_of_edges(), next(iter(graph))) == (states, edges, (7, 7))
    mg.check_reversible(graph)


def test_an_endless_model_is_refused_at_the_limit():
    with pytest.raises(mg.TooLargeError, match=r"more than 50 states.*max_states=50"):
        mg.build_network(Plane(), max_states=50)


def test_the_large_alloy_is_refused_by_its_size_but_has_neighbourhoods():
    alloy = mg.models.RandomAlloy(size=16, rates={"A": 1, "B": 1e5}, counts={"B": 77})
    for job in (mg.build_network, as_network):
        with pytest.raises(mg.TooLargeError, match=r"e\+66 states"):
            job(alloy)
    assert mg.build_network(alloy, depth=1).graph["species"] == ("A", "B")


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (model_giving(None), r"transitions\(0\) gave None"),
        (model_giving([1, 2]), r"transitions\(0\) gave 1"),
        (model_giving([(1,)]), r"transitions\(0\) gave \(1,\)"),
        (model_giving([([1], 1.0)]), r"\[1\] is not hashable"),
        (model_giving([(0, -1.0)]), "rate of edge 0 → 0 is -1"),
        (model_giving([], start=None), "nowhere to start"),
        (Plane, "instance"),
    ],
)
def test_a_faulty_model_is_refused(model, message):
    with pytest.raises(mg.MarkovGraphError, match=message):
        mg.build_network(model)


def test_an_error_in_a_generator_arrives_intact():
    class Faulty(Plane):
        def transitions(self, site):
            yield site, 1.0
            raise TypeError("mine")

    with pytest.raises(TypeError, match="mine"):
        mg.build_network(Faulty())
