"""Vectors whose rows have names, so that nobody counts them."""

from collections.abc import Iterable, Sequence


def prefixed(prefix: str, names: Iterable[str]) -> tuple[str, ...]:
    return tuple(f"{prefix}_{name}" for name in names)


class Blocks:
    """A vector that is declared block by block. Each block is padded to a multiple of ``alignment`` rows."""

    def __init__(self, alignment: int = 1) -> None:
        self._alignment = alignment
        #: The name of each row, or "" where it only pads.
        self.names: tuple[str, ...] = ()
        self.units: dict[str, str] = {}

    def __len__(self) -> int:
        return len(self.names)

    def add(self, names: Sequence[str], units: Sequence[str] = ()) -> int:
        """Append a block of rows, and return the first. That is a plain number, which kernels compile in."""
        first, named = len(self), [name for name in (*self.names, *names) if name]
        if len(set(named)) < len(named):
            raise ValueError(f"each row needs a name of its own, unlike some of {names}")
        self.names += (*names, *[""] * (-len(names) % self._alignment))
        self.units.update(zip(names, units or [""] * len(names), strict=True))
        return first
