"""Where sounds come from: folders, manifests and the audio files that they name."""
