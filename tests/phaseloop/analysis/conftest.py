import json

import pytest


@pytest.fixture
def report(cli, tmp_path):
    """Runs `phaseloop report`; returns its summary. `report.out` is its folder."""

    def run(*arguments):
        code, printed = cli("report", *arguments, "--out", run.out)
        assert code == 0, printed
        return json.loads((run.out / "summary.json").read_text())

    run.out = tmp_path / "report"
    return run
