"""`phaseloop calibrate`: choosing a participant's channel and beta band."""
