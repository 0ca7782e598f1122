"""What is learnt from the signal: the forecast, burst thresholds and the response to a pulse."""
