"""The functions that `soundtex` exports, and that its commands call."""
