"""CT-HYB with segments: the bare expansion, where occupation states suffice."""
