"""What a service gives the residents of a city: coverage, people-trips and access to jobs."""
