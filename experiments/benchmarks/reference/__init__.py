"""Each benchmark case in PyTorch. Nothing here imports JAX, so its memory is PyTorch's own."""
