"""Compiled code that neither allocates nor raises, with its state in records.

These functions trust their arguments. The classes of `oscilltrack` are the public way in.
"""
