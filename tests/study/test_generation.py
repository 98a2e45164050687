"""The ranges and costs expected here are those of the paper's "Simulation Settings"."""

import json
from dataclasses import replace

import numpy as np
import pytest

from opf_verify.case import User
from opf_verify.cli.main import main
from opf_verify.errors import InputError
from opf_verify.formats import load_case, save_case
from opf_verify.study import SCENARIOS, generate
from tests.study.feeders import small_feeder


def kva(case):
    return 1000 * abs(case.user_arrays.demand_mva)


@pytest.mark.parametrize(("kind", "least", "most"), [("R", 0.5, 5), ("I", 300, 1000)])
def test_demands_and_costs_fill_the_papers_ranges(kind, least, most):
    correlated, uncorrelated = (generate(small_feeder(), cost + kind, 2000) for cost in "CU")
    size, price = kva(correlated), uncorrelated.user_arrays.shed_cost
    assert least <= size.min() < 1.03 * least
    assert 0.99 * most < size.max() <= most
    assert correlated.user_arrays.shed_cost == pytest.approx(size**2)
    assert 0 <= price.min() < 0.01 * most
    assert 0.99 * most < price.max() <= most
    assert abs(np.corrcoef(price, kva(uncorrelated))[0, 1]) < 0.1


def test_mixed_users_are_under_a_fifth_industrial_at_any_size():
    def share(users, seed):
        return np.mean(kva(generate(small_feeder(), "CM", users, seed)) >= 300)

    shares = [share(100, seed) for seed in range(40)]
    assert min(shares) < 0.05
    assert 0.15 < max(shares) < 0.2
    assert share(1000, 3) == pytest.approx(shares[3], abs=0.01)


def test_users_are_spread_evenly_over_every_bus_but_the_source():
    counts = np.bincount(generate(small_feeder(), "CR", 4000).user_arrays.bus)
    assert counts[0] == 0
    assert counts[1:] == pytest.approx([1000] * 4, rel=0.1)


def test_angles_and_voltage_limits_are_used_and_noted():
    case = generate(small_feeder(), "UR", 500, angles_deg=(-10, 30), v_min=0.92, v_max=1.03)
    angles = np.angle(case.user_arrays.demand_mva, deg=True)
    assert (angles.min(), angles.max()) == pytest.approx((-10, 30), abs=0.5)
    assert {(bus.v_min_pu, bus.v_max_pu) for bus in case.buses[1:]} == {(0.92, 1.03)}
    assert "angles from -10° to 30°; voltages from 0.92 to 1.03 pu" in case.notes[-1]


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_demand_scale_keeps_the_load_of_fewer_users(scenario):
    few = generate(small_feeder(), scenario, 500, 4)
    many = generate(small_feeder(), scenario, 5000, 4, demand_scale=0.1)
    assert kva(many).sum() == pytest.approx(kva(few).sum(), rel=0.1)


def test_the_seed_alone_decides_the_draw():
    first, again, other = (generate(small_feeder(), "UM", 50, seed) for seed in (7, 7, 8))
    assert first == again
    assert first.users != other.users


def test_the_feeders_own_users_are_removed_and_that_is_noted():
    case = generate(replace(small_feeder(), users=[User("mill", "2", p_mw=1.0)]), "CR", 3)
    assert [user.id for user in case.users] == ["u0", "u1", "u2"]
    assert "Users of the feeder's own that were removed: 1" in case.notes


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"scenario": "XX"}, "scenario"),
        ({"users": 0}, "users"),
        ({"users": 10**9}, "users"),
        ({"seed": -1}, "seed"),
        ({"angles_deg": (40, 10)}, "angles"),
        ({"angles_deg": (0, float("nan"))}, "angles"),
        ({"demand_scale": 0}, "demand_scale"),
        ({"v_min": 1.2}, "v_min"),
    ],
)
def test_bad_settings_are_named(change, named):
    with pytest.raises(InputError, match=named):
        generate(small_feeder(), **{"scenario": "CR", "users": 5, **change})


def test_the_command_writes_the_same_case_and_spares_its_input(tmp_path, capsys):
    feeder, output = tmp_path / "feeder.json", tmp_path / "case.json"
    save_case(small_feeder(), feeder)
    command = ["generate", str(feeder), "--scenario", "um", "--users", "20", "--seed", "3"]
    assert main([*command, "-o", str(output), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == json.loads(output.read_text())
    assert load_case(output) == generate(small_feeder(), "UM", 20, 3)
    assert main([*command, "-o", str(feeder)]) == 2
    assert load_case(feeder) == small_feeder()
