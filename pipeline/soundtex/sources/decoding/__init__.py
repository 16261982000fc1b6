"""Audio files as streams of samples, by whichever decoder reads each kind rightly."""
