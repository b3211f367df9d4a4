"""Progress bars on the terminal: one for each stage of the work."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from dask.typing import Key

#: The name of tasks that are all alike, which the label alone describes.
UNNAMED = "map"


def _stage(key: Key) -> str:
    """Return the stage in a key such as ``("tdi-TOKEN", 0)``."""
    return str(key[0] if isinstance(key, tuple) else key).rsplit("-", 1)[0]


@contextmanager
def progress_bars(shown: bool, label: str, outputs: Sequence[Key]) -> Iterator[Callable[[Key], None]]:
    """Yield a function to call with the key of each finished task. Only ``outputs`` count."""
    if not shown:
        yield lambda key: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as progress:
        bars = {
            stage: progress.add_task(escape(label if stage == UNNAMED else f"{label}: {stage}"), total=total)
            for stage, total in Counter(map(_stage, outputs)).items()
        }
        waiting = set(outputs)

        def tick(key: Key) -> None:
            if key in waiting:
                waiting.remove(key)
                progress.advance(bars[_stage(key)])

        yield tick
