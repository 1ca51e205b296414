"""An embedded wavelet codec: set partitioning in hierarchical trees, arithmetically coded."""
