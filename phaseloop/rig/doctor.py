"""`phaseloop doctor`: run the checks on a rig."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree as Xml

from phaseloop.errors import UserError
from phaseloop.rig import chain_checks, checks
from phaseloop.rig.checks import Finding
from phaseloop.rig.gui import check_gui
from phaseloop.rig.python_home import check_python_home
from phaseloop.rig.signal_chain import FILE_NAME, PYTHON_PROCESSOR
from phaseloop.settings import Settings, load_settings, settings_path
from phaseloop.system.folders import RigFolder


def examine(folder: Path | None, chain: Path | None = None) -> Iterator[Finding]:
    """Check the installation, the machine and, given its folder, a rig."""
    yield from checks.check_installation()
    yield check_gui()
    yield from checks.check_machine()
    if folder is None:
        yield Finding("warning", "No rig was checked. Name its folder: phaseloop doctor FOLDER")
        return
    config, settings = settings_path(folder), None
    try:
        settings = load_settings(config)
        yield Finding("ok", f"The settings in {config} are valid.")
        RigFolder(config).prepare()
        yield Finding("ok", "The journal can be written.")
    except UserError as error:
        yield Finding("problem", str(error))
    if settings:
        yield from checks.check_output(settings)
    if settings and settings.stimulation.arm_on_start:
        advice = "Stimulation begins by itself after the baseline."
        yield Finding("warning", f"stimulation.arm_on_start is true. {advice}")
    yield from _examine_chain(chain or folder / FILE_NAME, config, settings)


def _examine_chain(chain: Path, config: Path, settings: Settings | None) -> Iterator[Finding]:
    try:
        root = Xml.parse(chain).getroot()
        yield from chain_checks.check_chain(root, settings or Settings())
    except (OSError, Xml.ParseError, ValueError, ZeroDivisionError) as error:
        advice = "Save it from the GUI and name it with --chain, or run `phaseloop init`."
        yield Finding("problem", f"The signal chain {chain} cannot be read ({error}). {advice}")
        return
    for node in root.iter("PROCESSOR"):
        if node.get("pluginName") == PYTHON_PROCESSOR:
            parameters = chain_checks.parameters_of(node)
            script = Path(parameters.get("script_path", ""))
            findings = list(checks.check_script(script))
            yield from findings
            if script.parent.resolve() != config.parent and settings_path(script.parent) != config:
                advice = "If the rig was moved or copied, run `phaseloop init --force` on it."
                yield Finding("warning", f"The chain runs {script}, of another rig. {advice}")
            if all(finding.level == "ok" for finding in findings):
                home = Path(parameters.get("python_home", ""))
                yield from check_python_home(home, script)
