"""Result folders, and files for other tools."""
