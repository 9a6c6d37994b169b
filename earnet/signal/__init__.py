"""Signal processing on tensors of microvolts, shaped `(batch, channels, times)`."""

from earnet.signal.embedding import DelayEmbedding

__all__ = ["DelayEmbedding"]
