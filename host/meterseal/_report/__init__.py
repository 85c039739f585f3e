"""Self-contained HTML reports: no script, no request to anywhere, and all text escaped."""
