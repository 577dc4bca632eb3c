"""The chain of the bare expansion where occupation states suffice: CT-HYB with segments."""
