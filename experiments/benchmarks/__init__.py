"""Times posejax beside PyTorch. docs/performance.md has the results."""
