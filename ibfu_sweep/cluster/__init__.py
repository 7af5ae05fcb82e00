"""Where runs execute. Nothing here knows any statistics."""
