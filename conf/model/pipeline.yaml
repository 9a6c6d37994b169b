defaults:
  - _self_
  - front: null
  - body: null
  - readout: null

# The method that the verdict is about and the checkpoint stores.
method: pipeline
# Choose one with `model/front=NAME`. null is `bands`, or `none` before a network.
front: null
# Choose one with `model/body=NAME`, or give `model.body._target_`. null is `none`.
body: null
# Choose one with `model/readout=NAME`. null is `ridge`, or `linear` after a network.
readout: null
# The rate in Hz that the model sees. null is the recordings' rate.
sfreq: null
# `random`, the path of a pipeline's checkpoint or of a pretrained `backbone.ckpt`, or `fbcsp` for the body `fbnet`.
# For a network of your own, also a `.pt` or `.safetensors` file with its weights.
start: random
# Keep the pretrained backbone as it is.
freeze: false
# Models that are averaged. Each validates on another quarter of the training data.
members: 1
# The share of each class's training windows that the pipeline and the baseline learn from.
label_share: 1.0

# Passes over the training windows, at most. null is 100, or 10 through a readout that is solved.
epochs: null
# Training stops after so many epochs without a better validation loss.
patience: 8
# Windows in a training step. null is 64, or 256 through a readout that is solved.
batch_size: null
# The optimiser's step size.
learning_rate: 0.005
# The step size for band edges, in Hz.
band_rate: 0.1
# The optimiser's weight decay.
weight_decay: 0.05

# A `_target_` and its arguments, as in `+model.optimizer._target_=torch.optim.SGD`. null is AdamW.
optimizer: null
# A learning-rate scheduler's `_target_` and its arguments.
scheduler: null
# A `_target_`. null is cross-entropy in which each class weighs the same, or squared error.
loss: null
# A `_target_`, or a list of those and of `gain`, `tilt`, `drop`, `noise` and `shift`.
augment: null
