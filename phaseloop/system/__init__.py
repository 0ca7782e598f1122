"""Processes, folders, text, tables and colours. Nothing here knows of brains."""
