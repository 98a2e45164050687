from dataclasses import replace

import pytest

from opf_verify.audit import audit
from opf_verify.diagnosis.catalogue import CAUSES
from opf_verify.diagnosis.misreadings import MISREADINGS, OF_THE_NETWORK
from tests.audit.claims import claim, harbour, shedding, solution


def test_every_misreading_has_a_wording_of_its_own():
    assert MISREADINGS.keys() <= CAUSES.keys()
    assert len(set(CAUSES.values())) == len(CAUSES)


@pytest.mark.parametrize("cause", OF_THE_NETWORK)
def test_the_audit_names_a_misread_network_by_its_key(cause):
    case = harbour()
    case = replace(
        case,
        base_mva=1.2 if cause == "mw_for_pu" else case.base_mva,
        sources=[replace(case.sources[0], v_pu=1.03)],
        buses=[replace(bus, shunt_mvar=0.03) for bus in case.buses],
        lines=[replace(case.lines[0], tap=0.98), *case.lines[1:]],
        users=[replace(user, zip_p=(1, 0)) for user in case.users],
    )
    served = shedding(case)
    wrong = solution(OF_THE_NETWORK[cause](case), served)["v_pu"]
    found = audit(case, claim(served=served, v_pu=wrong), prove=False).finding("voltages")
    assert (found.evidence["likely_cause_key"], found.evidence["likely_cause"]) == (
        cause,
        CAUSES[cause],
    )
