"""The saved model: start at `model_file`. docs/file-format.md describes the file."""
