"""Rows of numbers under comments, as programs write them: with no header that names the columns."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dragfree.errors import InputError
from dragfree.reading.files import read_text

_FENCE = re.compile(r"^ {0,3}(?:```|~~~)[\w ]*$", re.MULTILINE)
_COMMENTED_ROW = re.compile(r"^# [ |]*[+-]?\.?\d[\d.eE+-]*[,;\t |]+\w*[+-]?\.?\d", re.MULTILINE)


class Rows(NamedTuple):
    comments: str
    values: np.ndarray
    lines: list[int]  # of the file, for each row


def unfenced(text: str) -> str:
    """Return text without the fence of a block of Markdown. What stands around the block becomes comments."""
    if ("```" not in text and "~~~" not in text) or len(parts := _FENCE.split(text, maxsplit=3)) != 3:
        return text
    before, after = (re.sub(r"(?m)^(?=.)", "# ", part) for part in parts[::2])
    # Rows outside the block must not be lost without a word.
    return text if _COMMENTED_ROW.search(before + after) else before + parts[1] + after


def read_rows(path: str | Path, width: int, limit: int, expected: str) -> Rows:
    """Return rows of ``width`` finite numbers parted by blanks, from a file of at most ``limit`` bytes.

    ``expected`` ends the phrase "not ..." for a file of another kind.
    """
    comments, values, lines = [], [], []
    for line, text in enumerate(unfenced(read_text(path, limit)).replace("\u2212", "-").split("\n"), 1):
        content, _, comment = text.replace("\ufeff", "").partition("#")
        comments.append(comment)
        if not (cells := content.split()):
            continue
        if len(cells) != width:
            raise InputError(f"{path}: row {line} has {len(cells)} cells for {width}; it is not {expected}")
        try:
            values.append([float(cell) for cell in cells])
        except ValueError:
            raise InputError(f"{path}: row {line} holds more than numbers; it is not {expected}") from None
        if not all(map(math.isfinite, values[-1])):
            raise InputError(f"{path}: row {line} holds a number that is not finite")
        lines.append(line)
    if not values:
        raise InputError(f"{path}: has no rows of numbers; it is not {expected}")
    return Rows("\n".join(filter(None, comments)), np.array(values), lines)
