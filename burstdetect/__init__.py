"""Beta-burst detection: arrays in, arrays out."""
