"""Finds messages: from rows of bytes to frames and bare APDUs."""
