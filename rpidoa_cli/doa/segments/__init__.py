"""From the patches of a spectrogram to transmissions."""
