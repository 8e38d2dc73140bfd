"""`rpidoa scan`: tiles of the spectrogram on the workers, and their joining in order."""
