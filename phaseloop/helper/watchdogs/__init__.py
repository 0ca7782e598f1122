"""Checks that take more than one block: missing echoes, a self-driven loop, slow packets."""
