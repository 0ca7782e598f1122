"""Timed output: the pulser process and its serial devices."""
