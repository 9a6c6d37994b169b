method: esn # leads the report and goes in the checkpoint; or one of study.baselines

# One value is pinned and a list is searched on training data; null: the grid of size.
leak: null
radius: null
units: null
connectivity: null
input_scale: 0.2
ridge: null # null: 1e-8, 1, 100 and 1e4; under protocol=paper, 1e-8

seeds: null # random reservoirs in the ensemble; null: set by size
readout: ridge # or kernel
rotate: true # training runs start part of the way through, so that no clock is learned
smoothing: 1 # windows that the checkpoint, and so the reported accuracy, averages
