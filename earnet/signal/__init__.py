"""Signal processing on tensors of microvolts, shaped `(batch, channels, times)`.

May import: accelerated.
"""

from earnet.signal.bank import FilterBank
from earnet.signal.embedding import DelayEmbedding
from earnet.signal.learnable import LearnableFilterBank

__all__ = ["DelayEmbedding", "FilterBank", "LearnableFilterBank"]
