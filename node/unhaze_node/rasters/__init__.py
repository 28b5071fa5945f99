"""Reading and writing picture files, and carrying their metadata across."""
