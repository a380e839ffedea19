"""Fleetline side by side with its peers. Each figure is a ratio from one run."""
