"""The methods, one folder each with its set-up, tuning and kernels, and what is `common`."""
