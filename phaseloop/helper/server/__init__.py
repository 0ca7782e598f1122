"""The helper's end of the bridge. See docs/messages.md."""
