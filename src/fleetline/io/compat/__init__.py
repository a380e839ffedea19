"""What serves only the files that earlier releases wrote."""
