"""What users call. Each function wires inputs, planning and outputs together."""
