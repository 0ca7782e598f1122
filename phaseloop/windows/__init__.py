"""The editor, and the process that opens it as a client of the bridge."""
