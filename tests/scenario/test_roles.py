"""Every key declares its role and the first stage that reads it, and the lists follow."""

from typing import get_args

import pytest

from dragfree import Scenario
from dragfree.scenario.fields import Section, setting
from dragfree.scenario.keys import defaults_of, files_read_by, keys_in, keys_of
from dragfree.scenario.roles import EVENTS, HIDDEN, Role, StageName
from dragfree.stages import STAGES


def sections(keys):
    return {key.partition(".")[0] for key in keys}


@pytest.mark.parametrize("declared", [{}, {"role": Role.EVENT}, {"stage": "tdi"}])
def test_a_key_with_no_role_or_no_stage_is_refused(declared):
    class Flares(Section):
        rate: float = setting(0.0, "1/s", **declared)

    class Extended(Scenario):
        flares: Flares = Flares()

    assert get_args(StageName) == STAGES and len(keys_of()) > 150
    with pytest.raises(TypeError, match=r"flares\.rate: the field or its section must declare"):
        list(keys_in(Extended))


def test_the_ground_knows_the_pulse_the_guidance_and_the_gaps_but_not_the_ttl():
    hidden = defaults_of(*HIDDEN)
    assert {"seed", "couplings.ttl", "impacts", "disturbances", "glitches.file"} <= hidden.keys()
    assert {"gravitational_waves.file", "meteoroids.population"} <= hidden.keys()
    assert not {"meteoroids.pulse", "couplings.stiffness"} & hidden.keys()
    assert sections(defaults_of(*EVENTS).keys() - hidden.keys()) == {"guidance", "gaps", "gap_schedule"}


def test_a_file_counts_only_if_it_is_read():
    unread = Scenario(meteoroids={"catalogue": "/a.csv", "mem_files": ["/b.txt"]})
    assert files_read_by(unread, "dynamics") == {"meteoroids": ["/a.csv"]}
    read = unread.replace({"meteoroids.population": "mem"})
    assert files_read_by(read, "dynamics") == {"meteoroids": ["/a.csv", "/b.txt"]}
