"""Many small LPs of one sparsity pattern, solved in step with one in each SIMD lane."""
