"""The report on a stimulation experiment (McNamara 2022)."""
