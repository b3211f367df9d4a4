"""What a run shows of itself, in a terminal and in a notebook."""

import shutil
from xml.etree import ElementTree

import pytest

import dragfree
from dragfree.pipeline import overview
from dragfree.pipeline.storage.store import Store


def page(shown):
    """The HTML, which must be well formed, as the rows of its tables and its warnings."""
    root = ElementTree.fromstring(shown._repr_html_())
    rows = {row[0].text: [cell.text or "" for cell in row[1:]] for row in root.iter("tr")}
    return rows, " ".join(p.text for p in root.iter("p") if p.get("class") == "notice")


def test_a_run_shows_its_datasets_and_events_without_reading_a_series(folder, monkeypatch):
    read, names = Store.read, []
    monkeypatch.setattr(Store, "read", lambda store, name: names.append(name) or read(store, name))
    monkeypatch.setattr("dragfree.pipeline.results.open_lazily", None)
    run = dragfree.open_run(folder)
    rows, warnings = page(run)
    assert rows["tdi"] == [f"{(folder / 'tdi.nc').stat().st_size / 1e3:.3g} kB", "up to date"]
    assert (rows["impact"], rows["duration"], warnings) == (
        ["1", "100"],
        [str(run.scenario.duration), "s", "100000.0"],
        "",
    )
    assert f"{run.scenario.duration:g} s with seed 1" in repr(run) and "impact" in repr(run)
    assert set(names) == {"impact_time"}


def test_stale_stages_idle_values_and_a_changed_folder_are_named(folder, edit):
    run = dragfree.open_run(folder)
    assert "Warning" not in repr(run)
    start = run.scenario.duration - 10
    edit({"gaps": [{"start": start, "duration": 50}], "recovery.trigger_rate": 1e-3})
    rows, warnings = page(run)
    assert rows["tdi"][1].startswith("stale") and rows["orbits"][1] == "up to date"
    assert rows["gap"] == ["1 (10 s in all)", f"{start:g}"]
    assert "open it again" in warnings and "recovery.trigger_rate: has no effect" in warnings
    assert dragfree.open_run(folder).update_command in warnings


@pytest.mark.parametrize("keep", [["dynamics", "tdi"], ["tdi"]])
def test_a_run_in_memory_shows_its_events_whether_or_not_it_keeps_the_flight(tiny, keep):
    run = dragfree.run(tiny.replace({"output.keep": keep}), workers=1)
    rows, warnings = page(run)
    assert (rows["impact"], rows["orbits"], warnings) == (["1", "100"], ["", "not in output.keep"], "")
    assert rows["tdi"] == [f"{run.tdi.nbytes / 1e3:.3g} kB", "up to date"]


@pytest.mark.parametrize("on_disk", [True, False])
def test_a_sweep_shows_its_values_and_failures(tiny, on_disk, tmp_path):
    sweep = {"control.attitude": [5.0, 0.1]}
    run = dragfree.run(tiny, tmp_path if on_disk else None, until="dynamics", sweep=sweep, workers=1)
    rows, warnings = page(run)
    assert rows["control.attitude"] == ["5, 0.1"] and rows["dynamics"][1] == "up to date for 1 of 2 runs"
    assert warnings.startswith("Failed at control.attitude=5") and "Events at control.attitude=0.1" in repr(
        run
    )


def test_a_large_ensemble_does_not_look_into_every_run(tiny, tmp_path, monkeypatch):
    run = dragfree.run(tiny, tmp_path, until="orbits", seeds=[1, 2, 3], workers=1)
    assert "seeds 1-3" in repr(run) and page(run)[0]["orbits"][1] == "up to date"
    monkeypatch.setattr(overview, "_MOST_CHECKED", 2)
    (tmp_path / "seed-0003" / "orbits.nc").unlink()
    (tmp_path / "seed-0003" / "orbits.nc").write_text("damaged")
    rows, warnings = page(run)
    assert rows["orbits"][1] == "not checked" and "Stale" not in warnings and "see run.stale" in warnings


@pytest.mark.parametrize("name", ["scenario.toml", "frames.nc", "dynamics.nc", "sweep.json"])
@pytest.mark.parametrize("damage", ["cut", "text", "folder"])
def test_a_damaged_folder_gives_a_warning_and_no_error(folder, name, damage):
    run, path = dragfree.open_run(folder), folder / name
    old = path.read_bytes() if path.exists() else b'{"format": 1}'
    path.unlink(missing_ok=True)
    if damage == "folder":
        path.mkdir()
    else:
        path.write_bytes(old[:5] if damage == "cut" else b"<not> what it was")
    assert page(run)[1] or (name, damage) == ("sweep.json", "folder")
    shutil.rmtree(folder)
    assert "no such folder" in repr(run)


def test_the_name_of_a_folder_stays_text(folder):
    name = "<b>a & b"
    root = ElementTree.fromstring(dragfree.open_run(folder.rename(folder.with_name(name)))._repr_html_())
    assert [name in bold.text for bold in root.iter("b")] == [True]
