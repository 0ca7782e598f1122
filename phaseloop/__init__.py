"""Closed-loop plugins for the Open Ephys GUI."""

__version__ = "0.1.0"
