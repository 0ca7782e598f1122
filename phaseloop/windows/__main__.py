from pathlib import Path

from phaseloop.system.spawning import read_brief

if __name__ == "__main__":
    brief = read_brief()  # before the slow imports, because the parent waits for this
    from phaseloop.system.folders import RigFolder
    from phaseloop.windows.application import run_editor

    run_editor(RigFolder(Path(brief["config"])), brief.get("gui"))
