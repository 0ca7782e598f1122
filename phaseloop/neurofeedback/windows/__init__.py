"""The participant's display, and the operator's panel in the editor."""
