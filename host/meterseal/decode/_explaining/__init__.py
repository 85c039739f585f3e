"""Explains messages. A protocol does that itself, except where it takes the keys of an ESAM."""
