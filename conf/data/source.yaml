# A dataset card, its folder or a BIDS root. null is the simulator. A list of them is joined.
path: null
# For such a list, the channels that are the same under other names, as in `{T3:T7,T4:T8}`.
channels: null
# One subject or a list of them. null is all.
subjects: null

# This key and those below it, down to sfreq, override the dataset card.
preset: null
name: null
files: null
exclude: null
ear: null
scalp: null
labels: null
window: null
hypnograms: null
epoch: null
scoring_starts: null
hypnogram_columns: null
events: null
event_columns: null
target: null
marker_delay: null
bad_during: null
bad_after: null
lost_during: null
scalp_files: null
reference: null
bipolar: null
partial: null
limit: null
layout: null
variables: null
stream: null
task: null
acquisition: null
unit: null
sfreq: null

simulation:
  # The size of the simulated effect. 0 gives null data.
  effect: 1.0
  # The number of simulated subjects. null goes by `size`.
  subjects: null
