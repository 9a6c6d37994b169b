path: null # a dataset card or its folder; null: the simulator
band: null # [low, high] in Hz; null: the study's own
lead: 1.0 # seconds kept before each window, in which filters settle

# Overrides of the dataset card
name: null
files: null
ear: null
scalp: null
labels: null
window: null
unit: null
sfreq: null

simulation:
  effect: 1.0 # 0 gives null data
  subjects: null # null: set by size
