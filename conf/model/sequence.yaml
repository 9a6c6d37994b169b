# The method that the verdict is about and the checkpoint stores. Also `sequence_causal`,
# `from_starter`, `from_starter_causal`, `from_deep`, `from_deep_causal`, `svm` or `lda`.
method: sequence

# The size of each reservoir.
units: 64
# There is a reservoir for each value. These remember about 1, 2.5 and 8 epochs.
leak: [1.0, 0.4, 0.12]
# The spectral radius of a reservoir's recurrent weights.
radius: 0.5
# About the SD of a unit's input.
input_scale: 1.0
# The readout's inverse penalty. A list is searched on a third of the training groups.
c: [0.003, 0.03, 0.3]
# Epochs that the readout is fitted on, drawn at random. The SVM draws 8,000.
most_epochs: 50000
