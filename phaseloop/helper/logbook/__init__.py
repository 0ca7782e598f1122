"""What goes into the journal and the log."""
