"""Our own files on disk: their checksummed container, locks, and which files are opened."""
