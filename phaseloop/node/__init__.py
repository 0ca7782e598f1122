"""The half that runs inside the GUI."""

from phaseloop.system.embedding import expose_python_symbols

expose_python_symbols()  # before anything imports numpy
