"""Tables as people save them, read into text cells that keep their row numbers."""
