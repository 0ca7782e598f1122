"""The half that runs beside the GUI, in ordinary Python."""
