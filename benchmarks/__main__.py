"""`python -m benchmarks [NAME ...]` measures again, and rewrites the tables in the manual."""

from __future__ import annotations

import re
import subprocess
import sys
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "figures.md"
_TABLE = re.compile(r"<!-- (\w+) -->\n.*?<!-- end -->", re.DOTALL)


def main(wanted: list[str]) -> None:
    names = _TABLE.findall(PAGE.read_text(encoding="utf-8"))
    if set(wanted) - set(names):
        sys.exit(f"Choose from: {', '.join(names)}")
    failed = []
    for name in wanted or names:
        command = [sys.executable, "-X", "utf8", "-m", f"benchmarks.{name}"]
        run = subprocess.run(command, stdout=subprocess.PIPE, encoding="utf-8")
        print(f"{name}\n{run.stdout}", flush=True)
        if run.returncode:
            failed.append(name)
            continue
        before, rest = PAGE.read_text(encoding="utf-8").split(f"<!-- {name} -->\n")
        table = f"<!-- {name} -->\n{run.stdout.strip()}\n\n"
        PAGE.write_text(before + table + rest[rest.index("<!-- end -->") :], encoding="utf-8")
    sys.exit(f"Left as they were: {', '.join(failed)}" if failed else 0)


main(sys.argv[1:])
