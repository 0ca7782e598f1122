"""The helper process. The plugin starts it, and it ends with the plugin or the GUI."""

from __future__ import annotations

from phaseloop.system.spawning import read_brief

if __name__ == "__main__":
    # The plugin waits until the brief is read, so that comes before the slow imports.
    brief = read_brief()
    from phaseloop.helper.process import run

    run(brief)
