"""Guarded pulses from an incoming TTL line or a phase channel."""

import oe_pyprocessor  # noqa: F401  (without it the GUI aborts)

from phaseloop.node.plugin import Plugin


class PyProcessor(Plugin):
    role = "stim_output"
    script = __file__
