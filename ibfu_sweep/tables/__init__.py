"""Reading tables from the files that people have. Nothing here knows what a column is for."""
