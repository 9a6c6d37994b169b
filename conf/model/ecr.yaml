# For tau, width and ridge, one value is pinned and a list is searched on training data.
method: ecr # leads the report and goes in the checkpoint; ear needs no scalp channels
tau: null # past samples in the embedding; null: 0.2 s
harmonics: 2
width: null # of the kernel, at 1,800 dimensions; null: 1 to 1e4
ridge: null # null: 1e-5 to 1e-2
sample_share: null # of the training samples; null: 5%, held to 1,000-7,500 a stage
stride: null # estimate every so many samples; null: 5 times a cycle of the band's upper edge
solver: exact # or nystrom, for any number of samples
landmarks: 2000 # of nystrom
search: screen # or exhaustive
tolerance: 1.0e-6 # energy that the embedding may drop; 0 keeps every lag
max_gigabytes: 4.0
