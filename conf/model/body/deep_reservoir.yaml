defaults:
  - reservoir
  - _self_

name: deep_reservoir
# The size of each layer.
units: [30, 20]
