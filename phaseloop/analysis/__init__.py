"""From recordings and sessions to tidy tables. Nothing here draws or writes."""

ALPHA = 0.01
"""A report claims an effect only below this p, since it makes several tests."""
