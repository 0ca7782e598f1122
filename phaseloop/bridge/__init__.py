"""What the helper and its clients agree on. See docs/messages.md."""
