"""The service: trips and blocks, and the edits that change them."""
