"""The methods, one folder each, with their set-up, tuning and kernels. `common` has what they share."""
