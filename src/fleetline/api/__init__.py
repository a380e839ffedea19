"""The functions that users call. Each wires inputs, planning and outputs together."""
