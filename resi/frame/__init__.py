"""The way from a table and a formula to the model frame: rows used, response and designs."""
