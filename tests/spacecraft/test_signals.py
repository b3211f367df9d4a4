"""The named rows of the signals, and the kind of checkpoint that follows from them."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from dragfree.pipeline.storage.checkpoint import Checkpoint, is_sound
from dragfree.spacecraft import signals
from dragfree.spacecraft.blocks import Blocks
from dragfree.stages import flying


def test_blocks_follow_each_other_and_are_padded():
    vector = Blocks(alignment=2)
    assert [vector.add(["a", "b", "c"]), vector.add(["d"], ["m"]), len(vector)] == [0, 4, 6]
    assert vector.names.index("d") == 4 and vector.units["d"] == "m"
    with pytest.raises(ValueError, match="name of its own"):
        vector.add(["e", "b"])
    with pytest.raises(ValueError, match="shorter"):
        vector.add(["f", "g"], ["m"])


def kind_with_swapped(first, second, folder, monkeypatch):
    """The kind of checkpoint if two declarations change places."""
    lines = Path(signals.__file__).read_text("utf-8").splitlines()
    i, k = ([line.partition(" = ")[0] for line in lines].index(name) for name in (first, second))
    lines[i], lines[k] = lines[k], lines[i]
    (folder / "signals.py").write_text("\n".join(lines), "utf-8")
    renumbered = runpy.run_path(str(folder / "signals.py"))
    assert (renumbered[first], renumbered["SIGNALS"]) == (getattr(signals, second), signals.SIGNALS)
    monkeypatch.setattr(signals, "SIGNAL", renumbered["SIGNAL"])
    return runpy.run_path(flying.__file__)["STATE_KIND"]


@pytest.mark.parametrize(
    ("first", "second"),
    [("POSE", "POSE"), ("ATTITUDE", "OMEGA"), ("POSE", "POSE_RATE"), ("ACTUATORS", "TRIM"), ("LOST", "DARK")],
)
def test_a_checkpoint_with_rows_in_other_places_is_not_taken_up(first, second, tmp_path, monkeypatch):
    kind = kind_with_swapped(first, second, tmp_path, monkeypatch)
    Checkpoint(0, {kind: np.zeros(0)}, {}).save(tmp_path / "flight.npz")
    assert (Checkpoint.load(tmp_path / "flight.npz") is not None) == (first == second)


def test_no_state_of_release_0_2_is_taken_up():
    """Its rows are in other places. That its runs are flown again is tested in test_release_0_2.py."""
    saved = list((Path(__file__).parents[1] / "release_0_2").rglob("*.npz"))
    assert len(saved) == 7 and not any(map(is_sound, saved))
