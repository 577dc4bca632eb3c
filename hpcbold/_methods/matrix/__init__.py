"""CT-HYB with matrices: the bare expansion, in the eigenbasis of any H_loc."""
