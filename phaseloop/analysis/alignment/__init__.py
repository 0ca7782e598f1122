"""Matching a recording to its journal, and giving each event its true sample."""
