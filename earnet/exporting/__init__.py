"""Export a decoder to ONNX: one decision as a graph, its check, and what a device team asks for.

`tracing` records the guard and the decoder's own code, and `forms` has what some functions become.

May import: decoders and all below it.
"""
