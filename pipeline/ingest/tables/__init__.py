"""Rows and columns out of text, workbooks and named arrays, and numbers out of their cells."""
