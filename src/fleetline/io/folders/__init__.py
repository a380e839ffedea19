"""Result folders, which are written all at once and can be read back."""
