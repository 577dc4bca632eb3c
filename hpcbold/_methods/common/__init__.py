"""What the sampling methods share: tables, tempering, the warm-up and the compiler."""
