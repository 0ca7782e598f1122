"""`phaseloop replay` and `demo`: how well a run did."""
