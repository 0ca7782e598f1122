"""Phase and amplitude onto spare channels, and a guarded TTL at the target phase."""

import oe_pyprocessor  # noqa: F401  (without it the GUI aborts)

from phaseloop.node.plugin import Plugin


class PyProcessor(Plugin):
    role = "phase_tracker"
    script = __file__
