"""`phaseloop tune`: which settings suit a pilot recording."""
