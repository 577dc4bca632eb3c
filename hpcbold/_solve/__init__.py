"""Between the driver and the kernels: what a chain needs, its warm-up, and the choice of one."""
