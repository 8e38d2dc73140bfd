"""From the patches of a spectrogram to transmissions, and from those to emitters."""
