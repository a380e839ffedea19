"""A feed that somebody proposes in place of today's, as the service of a changed study."""
