"""The kinds of event that a run stores and flies. See docs/extending/event.md for how to add one."""

from dragfree.events.glitches import GLITCHES
from dragfree.events.schedule import IMPACTS
from dragfree.events.tables import Kind

KINDS: tuple[Kind, ...] = (IMPACTS, GLITCHES)
