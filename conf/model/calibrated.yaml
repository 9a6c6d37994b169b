method: auto # leads the report and goes in the checkpoint
lengths: [1, 2, 3, 4] # seconds; decoders are calibrated for these and for the whole trial
harmonics: 6 # at most, within data.band; plain CCA uses 2
threshold: 0.0 # the checkpoint answers "no stimulus" below this probability
stop_at: null # the checkpoint decides at the first length that gives this probability
epochs: 20 # of the convolutional regressor
