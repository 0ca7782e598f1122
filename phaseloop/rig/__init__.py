"""Setting a rig up, and checking it."""
