"""Binary formats, and which reader a file needs."""
