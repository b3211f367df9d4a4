import numpy as np
import pytest

from dragfree import Scenario
from dragfree.stages import spectra
from dragfree.stages.memory import compute_stage, compute_stages

STILL = {"duration": 3000, "dynamics.solver": "none", "tdi.combinations": ["alpha"]}


@pytest.fixture(scope="module")
def still():
    scenario = Scenario.load("science", STILL)
    return scenario, compute_stages(scenario, "tdi")


@pytest.fixture
def modelled(monkeypatch):
    """The scenarios whose model has been computed."""
    seen, model_psd = [], spectra.model_psd
    spectra._place_for.cache_clear()
    monkeypatch.setattr(spectra, "model_psd", lambda *given: seen.append(given[0]) or model_psd(*given))
    return seen


@pytest.mark.parametrize(("segment", "count"), [(3000, 1), (2500, 2), (1000, 11)])
def test_the_shares_add_up_to_the_mean_over_all_segments(still, segment, count):
    scenario, inputs = still[0].replace({"spectra.segment": segment}), still[1]
    result = compute_stage("spectra", scenario, inputs)
    series = np.column_stack([inputs["tdi"].read(name) for name in result.read("channel")])
    assert result.read("segments") == count
    np.testing.assert_allclose(result.read("psd"), spectra.welch_of(scenario).psd(series), rtol=1e-7)


def test_seeds_share_a_model_and_other_settings_do_not(still, modelled):
    scenario, inputs = still
    first, second = (spectra.model(scenario.replace({"seed": seed}), inputs) for seed in (1, 2))
    assert len(modelled) == 1 and np.array_equal(first, second)
    assert (spectra.model(scenario.replace({"noise.isi": 1e-10}), inputs) > first).all()


def test_each_seed_has_its_own_model_where_the_fits_of_its_clocks_matter(still, modelled):
    scenario = still[0].replace({"tdi.combinations": ["zeta"]}).switched(on=["clock"])
    for seed in (1, 2):
        spectra.model(scenario.replace({"seed": seed}), still[1])
    assert [each.seed for each in modelled] == [1, 2]


def test_an_edited_table_gives_a_new_model(still, tmp_path):
    table, models = tmp_path / "isi.txt", []
    for level in (1e-9, 2e-9):
        table.write_text(f"frequency,asd\n1e-5,{level}\n2,{level}\n")
        models.append(spectra.model(still[0].replace({"noise.tables.isi": str(table)}), still[1]))
    assert np.median(models[1] / models[0]) == pytest.approx(4, rel=0.01)
