"""What holds for the result of every study, checked on each one that any test makes."""

import io

import pytest

from dragfree.studies import framework
from dragfree.studies.framework import Result
from tests.udunits import bad_units


@pytest.fixture(autouse=True)
def _figures_are_drawn_roughly(monkeypatch):
    """Each figure must draw. Fitting its panels and filling its pixels would take as long again."""

    def png(figure):
        figure.set_layout_engine(None)
        figure.savefig(image := io.BytesIO(), format="png", dpi=20)
        return image.getvalue()

    monkeypatch.setattr(framework, "png", png)


@pytest.fixture(autouse=True)
def _units_are_udunits_and_figures_have_captions(monkeypatch):
    results, build = [], Result.__init__

    def record(self, *arguments, **keywords):
        build(self, *arguments, **keywords)
        results.append(self)

    monkeypatch.setattr(Result, "__init__", record)
    yield
    for result in results:
        assert bad_units(result.dataset) == {}
        assert result.figures.keys() <= result.captions.keys()
