# The method that the verdict is about and the checkpoint stores. Any but `scalp` and
# `auto_dynamic`.
method: auto
# Seconds. Decoders are calibrated for these and for the whole trial, and a window is cut to the
# longest that it holds.
lengths: [1, 2, 3, 4]
# The most multiples of each frequency, within `data.band` and away from the mains. Plain CCA uses
# 2.
harmonics: 6
# Below this confidence, the checkpoint answers `no stimulus`. null fits it if the card labels
# pauses, and is otherwise 0. The report shows what a threshold costs.
threshold: null
# Decide at the first length that gives this class probability and passes the threshold.
# `duration_s` says which.
stop_at: null
# Passes over the training data, for the convolutional regressor.
epochs: 20
