"""A TTL line that is high during beta bursts. It sends no stimulation pulses."""

import oe_pyprocessor  # noqa: F401  (without it the GUI aborts)

from phaseloop.node.plugin import Plugin


class PyProcessor(Plugin):
    role = "burst_detector"
    script = __file__
