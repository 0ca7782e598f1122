"""The report on a neurofeedback experiment (He 2019, 2020)."""
