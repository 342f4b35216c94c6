"""From what people noted, and the audio that they have, to annotations that can be scored."""
