"""Statistics of the waveform's spectrum, which the envelopes do not hold."""
