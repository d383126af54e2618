"""What resi tells the user: errors, warnings and the progress of long work."""
