"""The views that share a card with the burst level. Each shows one part of the status."""
