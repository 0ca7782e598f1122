"""Slow gates, which the helper holds open. Left alone, they close."""
