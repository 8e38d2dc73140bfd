"""From time to frequency: the channelizer, its subbands, which of them are occupied, and the noise in each."""
