"""The upper level: how many vehicles each line gets, for given legs."""
