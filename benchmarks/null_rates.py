"""How often each test claims an effect: when there is none, and when there is one."""

from __future__ import annotations

from benchmarks.common import print_table
from tests.support.nulls import CASES, claims

if __name__ == "__main__":
    rows = (
        [name, f"{claims(name, 0, 1000):.1%}", effect, f"{claims(name, 1, 200):.0%}"]
        for name, (effect, _) in CASES.items()
    )
    print_table(["Test", "Claims with no effect", "A true effect", "It is found in"], rows)
