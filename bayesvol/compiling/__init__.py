"""Machine code: the decorators for kernels, their cache, and quick exp and log for their loops."""
