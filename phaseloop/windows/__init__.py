"""Qt windows. Each runs in a process of its own, as a client of the bridge."""
