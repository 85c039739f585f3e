"""Builds the Java half of meterseal with nothing installed but Python. Not part of the wheel."""
