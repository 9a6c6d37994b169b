path: null # a dataset card or its folder; null: the simulator

# Overrides of the dataset card
name: null
files: null
ear: null
scalp: null
labels: null
window: null
hypnograms: null
epoch: null
unit: null
sfreq: null

simulation:
  effect: 1.0 # 0 gives null data
  subjects: null # null: set by size
