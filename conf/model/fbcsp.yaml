method: fbcsp # leads the report and goes in the checkpoint; or one of study.baselines

bank: # arguments of earnet.signal.FilterBank
  bands: null # pairs in Hz; null: those of 4-8, 8-12 ... 36-40 that lie in data.band
  design: chebyshev2
  order: 6
  attenuation: 40

# One value is pinned and a list is searched on training data.
pairs: [1, 2] # of CSP filters in each band
k: [2, 4, 8, 16] # features chosen by mutual information; each brings its pair
relative: [false, true] # whether a variance is divided by the sum over its band's filters
shrinkage: 0.01
