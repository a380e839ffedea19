"""Turn what was counted into the trips of each slice, between the network's places."""
