"""The archive: one immutable, versioned product for each UTC day, and a catalogue of them.

A run goes inbox → planning → building → store. The folders are the truth; the catalogue and the
index page are made from them.
"""

SETTLE_S = 10.0
"""How long a new file must stay unchanged before it is taken for complete."""
