"""Settings of an injected gravitational-wave signal."""

from dragfree.scenario.fields import FileName, Section, setting


class GravitationalWaves(Section):
    """A signal added to the inter-spacecraft interferometers."""

    file: FileName = setting("", "written by LISA GW Response")
