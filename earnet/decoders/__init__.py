"""A decoder holds everything between raw samples and a label.

`contract` is what a kind defines, and `scoring` runs it for folds, a `recording` and a `stream`.
`checkpoint` stores it, and `decoder` joins them. Importing a kind registers it, and a checkpoint
can name nothing else.

May import: models and all below it.
"""

from earnet.decoders.decoder import Decoder, load

__all__ = ["Decoder", "load"]
