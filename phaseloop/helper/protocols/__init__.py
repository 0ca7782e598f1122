"""Experiments of on- and off-epochs, and the latency test."""
