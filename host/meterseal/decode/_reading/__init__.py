"""Reads input: from a file of any encoding and layout to rows of bytes."""
