"""What a setting is, and which stage reads it first. A field or its section declares both."""

from enum import Enum, auto
from typing import Literal

StageName = Literal["orbits", "frames", "dynamics", "beatnotes", "tdi", "spectra"]
#: The first stage that reads a setting, or "none" if the setting changes no stage's result.
Reader = StageName | Literal["none"]


class Role(Enum):
    """What a setting describes. This decides who may know it, and what a quiet instrument goes without."""

    #: The mission as it was designed, which the ground knows.
    INSTRUMENT = auto()
    #: A property of the instrument that the ground does not know, such as its tilt-to-length coefficients.
    SECRET = auto()
    #: Something that happens to the instrument, and that the ground has to find in the data.
    EVENT = auto()
    #: Something that happens to it, and that the ground commands or sees: guidance and gaps.
    KNOWN_EVENT = auto()
    #: What the ground does with the beat notes.
    PROCESSING = auto()
    #: What is stored, and how the work is divided.
    OUTPUT = auto()


#: The roles of which the ground knows nothing.
HIDDEN = (Role.SECRET, Role.EVENT)
#: The roles of all that happens to the instrument.
EVENTS = (Role.EVENT, Role.KNOWN_EVENT)
