"""What happens afterwards. Each question has a folder, with its measures, verdict and page."""

ALPHA = 0.01
"""A report claims an effect only below this p, since it makes several tests."""
