"""Signal files, each format behind the one interface in `source`."""
