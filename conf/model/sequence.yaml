# Or sequence_causal, from_starter, from_starter_causal, svm, lda.
method: sequence # leads the report and goes in the checkpoint

units: 64 # in each reservoir
leak: [1.0, 0.4, 0.12] # a reservoir each, remembering about 1, 2.5 and 8 epochs
radius: 0.5
input_scale: 1.0 # about the SD of a unit's drive
c: [0.003, 0.03, 0.3] # the readout's inverse penalty; a list is searched on training data
most_epochs: 50000 # that the readout is fitted on, drawn at random
