"""Each module prints a table of docs/figures.md. `python -m benchmarks` writes them there."""
