"""Every stage in one node, since the GUI supports only one Python Processor."""

import oe_pyprocessor  # noqa: F401  (without it the GUI aborts)

from phaseloop.node.plugin import Plugin


class PyProcessor(Plugin):
    role = "closed_loop"
    script = __file__
