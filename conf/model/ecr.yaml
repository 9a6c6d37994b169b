# The method that the verdict is about and the checkpoint stores. null is `auto`, or `ecr`
# under `protocol=paper`. `ear` needs no scalp channels.
method: null
# Past samples in the embedding, at most `data.lead`. A list is searched. With null, `auto` searches
# 0, 0.05, 0.1 and 0.2 s, and the paper's methods take 0.2 s.
tau: null
# Multiples of each frequency in CCA's references, below the Nyquist frequency and away from the
# mains.
harmonics: 2
# Of the kernel `exp(-distance^2 / width)` at 1,800 dimensions, and scaled to the embedding's. null
# is 1,800 for `auto`, and the paper's methods search 10 values from 1 to 1e4.
width: null
# The penalty, which `auto` takes as a share of its inputs' mean variance. With null, `auto` searches
# 1e-4, 0.01 and 0.1, and the paper's methods 10 values from 1e-5 to 1e-2, or 5 for `krr`.
ridge: null
# The share of the training samples that the paper's methods fit. null is 5%, held to 1,000-7,500
# rows a stage. This key and those below do not affect `auto`.
sample_share: null
# Estimate at every so many samples, and join them by lines. 1 is exact, and null is 5 samples in a
# cycle of the band's upper edge.
stride: null
# `exact`, or `nystrom` to fit any number of rows, as with `model.sample_share=1`.
solver: exact
# The rows that `nystrom` keeps.
landmarks: 2000
# `screen` ranks the grid on a fifth of the rows first. `exhaustive` solves every cell in float64.
search: screen
# The share of the energy that the embedding may drop. 0 keeps every lag.
tolerance: 1.0e-6
# A kernel fit that needs more is refused. Threads run side by side only if they fit in it together.
max_gigabytes: 4.0
