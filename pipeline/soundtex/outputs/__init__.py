"""The folder that batch synthesis fills: WAV files, and the manifest that lists them."""
