"""Messages and commands over ZMQ. See docs/messages.md."""
