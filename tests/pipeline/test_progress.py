from rich.progress import Progress

import dragfree
from dragfree.pipeline.schedule.executor import Executor
from dragfree.stages import STAGES


def test_each_stage_has_a_bar_with_its_name_that_fills(small, tmp_path, monkeypatch):
    shown = []
    monkeypatch.setattr(
        Progress, "stop", lambda self, stop=Progress.stop: (shown.extend(self.tasks), stop(self))
    )
    dragfree.run(small.replace({"duration": 1200}), tmp_path, progress=True)
    bars = {bar.description: bar.finished for bar in shown}
    assert all(bars[f"running: {stage}"] for stage in STAGES)
    with Executor(progress=True) as executor:
        executor.map(abs, [1, 2], "flying [/x]")
    assert (shown[-1].description, shown[-1].completed) == ("flying \\[/x]", 2)
