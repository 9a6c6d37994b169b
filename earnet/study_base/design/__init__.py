"""Questions of device design, which any trainable study can answer beside its main result.

`electrodes` asks which electrodes to keep, as `search` chooses them from the statistics of a
`probes` probe and `devices` cuts the windows down. `curves` varies the window and the calibration.
Both score through `refit`.
"""
