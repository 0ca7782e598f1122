"""The half that runs inside the GUI."""

from phaseloop.embedding import expose_python_symbols

expose_python_symbols()  # before anything imports numpy
