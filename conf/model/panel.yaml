method: auto # leads the report and goes in the checkpoint; or one of the classifiers
classifiers: [lda, linear_svm, subspace, gaussian_svm, network, forest] # that auto chooses from
best: 40 # features of each channel that are clustered
clusters: 10 # the best feature of each is kept
smoothing: false # whether the checkpoint averages 5 decisions, and so answers 2 windows late
