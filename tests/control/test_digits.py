"""A discrete law flies as its design, or the user is told that its digits cannot fix it."""

import control
import numpy as np
import pytest

from benchmarks.digits import campaign
from dragfree import InputError, Scenario
from dragfree.control.checks import check_loops
from dragfree.control.loops import make_loops
from dragfree.stages import dynamics

DT, S, OMEGA = 1 / 16, control.tf("s"), 2e-3 * np.pi
LEAD = OMEGA**2 / 5 * (1 + 5 * S / OMEGA) / (1 + S / (5 * OMEGA))
SLOW = LEAD * (1 + OMEGA / 10 / S) / (1 + S / (15 * OMEGA)) / (1 + S / (25 * OMEGA))


def on_y1(law):
    return Scenario(control={"laws": {"y1": law}})


def test_random_laws_fly_as_designed_or_are_refused_for_their_digits():
    counts = campaign(6, seed=2)
    for form in ("roots", "matrices"):
        assert counts.pop(form) == {"flown within 1%": 6}
    assert set().union(*counts.values()) == {"flown within 1%", "refused for its digits"}


@pytest.mark.parametrize("design", [SLOW, LEAD * (1 + OMEGA / 10 / S) ** 2])
@pytest.mark.parametrize("form", [control.tf, control.ss])
def test_a_slow_law_is_refused_as_polynomials_and_flies_as_advised(design, form):
    spoilt = on_y1(form(control.c2d(design, DT, "tustin")))
    with pytest.raises(InputError, match=r"laws\.y1: its digits cannot fix .* mHz.* continuous law"):
        check_loops(spoilt)
    advised = on_y1(control.c2d(control.ss(design), DT, "tustin"))
    flown = make_loops(advised).system.select("y1", "y1").response(1e-4).item()
    assert flown == pytest.approx(design(2e-4j * np.pi), rel=1e-6, abs=0)
    assert dynamics.revision(spoilt) > dynamics.revision(advised) == dynamics.revision(Scenario())


def test_few_digits_are_flown_as_they_stand_with_a_warning_where_they_may_be_rounded(caplog):
    make_loops(on_y1({"num": [0.51, -0.509], "den": [1, -0.9], "dt": DT}))
    assert not caplog.text
    make_loops(on_y1({"num": [1.961e-4, -1.96e-4], "den": [1, -0.998], "dt": DT}))
    assert "control.laws.y1: its coefficients are flown as they stand" in caplog.text


def test_an_instability_that_rounding_made_is_not_blamed_on_the_sign():
    """Four digits, as MATLAB prints them, put this lead's zero at z = 1."""
    with pytest.raises(InputError, match=r"unstable.* digits cannot fix its response to that mode"):
        check_loops(on_y1({"num": [1.972e-4, -1.972e-4], "den": [1, -0.998], "dt": DT}))
