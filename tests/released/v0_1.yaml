# The interface of release 0.1 (commit 8310ebd). Later releases may only add to it.
arguments:
  earnet:Classifier: [experiment, overrides, sfreq, unit, labels]
  earnet:Classifier.decision_function: [self, X]
  earnet:Classifier.fit: [self, X, y]
  earnet:Classifier.predict: [self, X]
  earnet:Decoder: [spec, settings]
  earnet:Decoder.advance: [self, outputs, memory]
  earnet:Decoder.as_table: [self, spans, found, reasons]
  earnet:Decoder.batches: [self, windows]
  earnet:Decoder.channels: null
  earnet:Decoder.classes: null
  earnet:Decoder.configure_optimizers: [self]
  earnet:Decoder.decide: [self, outputs]
  earnet:Decoder.encode: [self, raw, name, spans]
  earnet:Decoder.gather: [self, batch]
  earnet:Decoder.in_order: [self, windows]
  earnet:Decoder.is_sure: [self, output]
  earnet:Decoder.learners: [self]
  earnet:Decoder.load_from_checkpoint: [checkpoint_path, map_location, options]
  earnet:Decoder.on_save_checkpoint: [self, checkpoint]
  earnet:Decoder.on_train_epoch_end: [self]
  earnet:Decoder.precompute: [self, windows]
  earnet:Decoder.predict: [self, recording, windows, step, duration, unit, sfreq, events]
  earnet:Decoder.read: [self, recording, unit, sfreq, events]
  earnet:Decoder.save: [self, path]
  earnet:Decoder.sfreq: null
  earnet:Decoder.solve: [self, gathered]
  earnet:Decoder.stream: [self, channels, sfreq, unit, windows, step, duration, max_lag]
  earnet:Decoder.summary: [self, table]
  earnet:Decoder.training_step: [self, batch]
  earnet:EarnetError: null
  earnet:EarnetWarning: null
  earnet:load: [path, network]
  earnet:read_recording: [path, unit, sfreq, events, variables, stream]
  earnet.signal:DelayEmbedding: [tau, tolerance]
  earnet.signal:DelayEmbedding.declare: [self, names]
  earnet.signal:DelayEmbedding.fit: [self, signals]
  earnet.signal:DelayEmbedding.forward: [self, signal]
  earnet.signal:DelayEmbedding.lags: [self, signal]
  earnet.signal:DelayEmbedding.project: [self, lags]
  earnet.signal:DelayEmbedding.require_fit: [self, buffer]
  earnet.signal:FilterBank: [bands, sfreq, design, zero_phase, order, transition, attenuation]
  earnet.signal:FilterBank.forward: [self, signal]
  earnet.signal:FilterBank.gain: [self, frequencies]
  earnet.signal:FilterBank.stream: [self, chunk, state]
  earnet.signal:LearnableFilterBank: [bands, sfreq, order, limits, narrowest]
  earnet.signal:LearnableFilterBank.bands: null
  earnet.signal:LearnableFilterBank.forward: [self, signal]
  earnet.signal:LearnableFilterBank.gain: [self, frequencies]
  earnet.signal:LearnableFilterBank.sections: [self]
  earnet.signal:LearnableFilterBank.stream: [self, chunk, state]
  earnet.features:BandFeatures: [sfreq, band, lead]
  earnet.features:BandFeatures.forward: [self, signal]
  earnet.features:FeatureBank: [names]
  earnet.features:FeatureBank.forward: [self, signal]
  earnet.features:multiscale_fuzzy_entropy: [x, scales, r]
  earnet.models:CCA: [frequencies, sfreq, harmonics]
  earnet.models:CCA.basis: [self, n_times, device]
  earnet.models:CCA.forward: [self, signal]
  earnet.models:CSP: [pairs, shrinkage]
  earnet.models:CSP.declare: [self, names]
  earnet.models:CSP.fit: [self, covariances, labels]
  earnet.models:CSP.forward: [self, covariances]
  earnet.models:CSP.require_fit: [self, buffer]
  earnet.models:Ensemble: [members]
  earnet.models:Ensemble.declare: [self, names]
  earnet.models:Ensemble.estimates: [self, x]
  earnet.models:Ensemble.fit: [self, x, y, validation]
  earnet.models:Ensemble.fit_and_estimate: [self, x, y, validation]
  earnet.models:Ensemble.forward: [self, x]
  earnet.models:Ensemble.require_fit: [self, buffer]
  earnet.models:ErrorCorrection: [ensemble, corrector, choose_on]
  earnet.models:ErrorCorrection.declare: [self, names]
  earnet.models:ErrorCorrection.estimates: [self, x]
  earnet.models:ErrorCorrection.first_stage: null
  earnet.models:ErrorCorrection.fit: [self, x, y, validation, trials]
  earnet.models:ErrorCorrection.forward: [self, x]
  earnet.models:ErrorCorrection.require_fit: [self, buffer]
  earnet.models:KernelRidge: [width, ridge, solver, landmarks, search, max_gigabytes, seed]
  earnet.models:KernelRidge.check_fit: [self, x, y]
  earnet.models:KernelRidge.declare: [self, names]
  earnet.models:KernelRidge.fit: [self, x, y, validation]
  earnet.models:KernelRidge.fit_cell: [self, x, y, width, ridge]
  earnet.models:KernelRidge.forward: [self, x]
  earnet.models:KernelRidge.has_grid: null
  earnet.models:KernelRidge.require_fit: [self, buffer]
  earnet.models:KernelRidge.search_grid: [self, x, y, held_out, score]
  earnet.models:LeastSquares: []
  earnet.models:LeastSquares.declare: [self, names]
  earnet.models:LeastSquares.fit: [self, x, y, validation]
  earnet.models:LeastSquares.forward: [self, x]
  earnet.models:LeastSquares.require_fit: [self, buffer]
  earnet.models:Reservoir: [n_inputs, units, leak, radius, input_scale, connectivity, seed, learnable]
  earnet.models:Reservoir.declare: [self, names]
  earnet.models:Reservoir.forward: [self, inputs, state, lengths]
  earnet.models:Reservoir.require_fit: [self, buffer]
  earnet.models:Reservoir.split: [self, most_units]
  earnet.models:Ridge: [ridge]
  earnet.models:Ridge.declare: [self, names]
  earnet.models:Ridge.fit: [self, x, y, validation]
  earnet.models:Ridge.forward: [self, x]
  earnet.models:Ridge.require_fit: [self, buffer]
  earnet.data.datamodule:StudyData: [lead, band, source]
  earnet.data.datamodule:StudyData.describe_trials: [self, trials, raw]
  earnet.data.datamodule:StudyData.pass_band: [self, sfreq]
  earnet.data.datamodule:StudyData.training_windows: [self]
  earnet.data.datamodule:StudyData.folds: [self, split, can_train]
  earnet.data.source:StudySource: [size, seed, path, subjects, simulation, card]
  earnet.data.dataset:Recording: [name, load, subject, session, run, label, hypnograms]
  earnet.data.dataset:Recording.simulated: [simulate, place]
  earnet.data.spec:Spec: [ear, scalp, sfreq, band, classes, labels, window, duration, step, lead, unit,
    simulated, limit, margins, spare_channels, drops_noisy, reference, bipolar, partial, variables, stream]
  earnet.data.splits:Fold: [name, train, test]
  earnet.data.splits:Split: [name, folds, test_share, seed]
  earnet.data.windows:Windows: [table, signals]
  earnet.data.windows:Batch: [signal, label, sequence, group, row]
  earnet.data.trials:marked_trials: [raw, labels, window]
  earnet.data.trials:markers: [raw]
  earnet.decoders:Decoder: [spec, settings]
  earnet.decoders.base:Decoder: [spec, settings]
  earnet.decoders.base:load: [path, network]
  earnet.decoders.attention:AttentionDecoder: [spec, method, networks, smoothing, seed, rivals]
  earnet.decoders.attention:AttentionDecoder.update: [self, recording, label, forget]
  earnet.evaluation.experiment:Experiment: [data, split, model, trainer, size, seed, cache]
  earnet.evaluation.experiment:Outcome: [decisions, details]
  earnet.evaluation.results:Results: [experiment, protocol, decisions, details, strict]
  earnet.evaluation.loop:evaluate: [experiment, protocol, folds, beside, finished]
  earnet.evaluation.trainer:fit_decoder: [decoder, data, options]
  earnet.evaluation.trainer:accelerator: [options]
  earnet.evaluation.metrics:accuracy_interval: [correct, trial]
  earnet.evaluation.statistics:paired_means: [decisions, column]
  earnet.evaluation.statistics:mcnemar: [a, b]
  earnet.report.page:Section: [title, text, figure, table, listing]
  earnet.report.sections:by_subject: [results, methods]
  earnet.report.charts:panels: [rows, columns, height, options]
  earnet.models.classical:Classical: [name, n_classes, seed, grid]
  earnet.models.learner:Learner: [network, inputs, labels, held, epochs, patience, batch_size, learning_rate,
    band_rate, weight_decay, loss]
  earnet.signal.filters:Bandpass: [band, sfreq, order]
  earnet.simulate.recording:record: [channels, sfreq, effect, random, scalp_reference, n_background, alertness]
  earnet.simulate.recording:patch: [rng, centre, spread, waveforms]
  earnet.simulate.recording:Randomness: [subject, day, run]
  earnet.tensors:Fitted: [args, kwargs]
  earnet.config:compose: [overrides]
  earnet.job:build_experiment: [settings]
  earnet.job:run_job: [settings, folder]
groups:
  data: [base, flanker, night, sensor, sleep, source, ssvep, vigilance, workload]
  experiment: [attention_esn, attention_fbcsp, attention_fbnet, signal_check, sleep_sequence, sleep_staging,
    ssvep_calibrated, ssvep_ecr, workload_tracking]
  launcher: [cores, slurm]
  logger: [wandb]
  model: [calibrated, ecr, esn, fbcsp, fbnet, panel, sequence, sleep_svm]
  size: [demo, paper, tiny]
  split: [holdout, leave_run_out, leave_session_out, leave_subject_out, pooled_kfold, session_transfer,
    subject_transfer, trial_kfold]
  sweep: [esn_dynamics, esn_large, esn_shapes, fbcsp_features, optuna, sleep_splits, ssvep_tau, subjects,
    workload_splits]
  trainer: [default]
common_keys: [protocol, seed, validate, threads, cache, split.folds, split.test_share, split.name, data.path,
  data.subjects, data.preset, data.name, data.files, data.ear, data.scalp, data.labels, data.window, data.hypnograms,
  data.epoch, data.scoring_starts, data.events, data.bad_during, data.bad_after, data.scalp_files, data.reference,
  data.bipolar, data.partial, data.limit, data.variables, data.stream, data.task, data.acquisition, data.unit,
  data.sfreq, data.simulation.effect, data.simulation.subjects, data._target_, size.name, size.grid_points,
  trainer.accelerator, trainer.devices, logger.mode, logger.project, logger.entity, logger.group, logger.name,
  study._target_]
keys:
  attention_esn: [data.simulation.runs, data.simulation.rhythm, data.band, data.lead, data.length, data.stimulus,
    data.response, model.method, model.leak, model.radius, model.units, model.connectivity, model.input_scale,
    model.ridge, model.seeds, model.readout, model.rotate, model.smoothing, study.baselines, study.smoothings]
  attention_fbcsp: [data.simulation.runs, data.simulation.rhythm, data.band, data.lead, data.length, data.stimulus,
    data.response, model.method, model.bank.bands, model.bank.design, model.bank.order, model.bank.attenuation,
    model.pairs, model.k, model.relative, model.shrinkage, study.baselines, study.few_shots]
  attention_fbnet: [data.simulation.runs, data.simulation.rhythm, data.band, data.lead, data.length, data.stimulus,
    data.response, model.method, model.bank.bands, model.bank.design, model.bank.order, model.bank.attenuation,
    model.pairs, model.k, model.relative, model.shrinkage, model.network, model.arguments, model.start,
    model.members, model.epochs, model.patience, model.batch_size, model.learning_rate, model.band_rate,
    model.weight_decay, study.baselines, study.few_shots]
  signal_check: [study.least_alpha_ratio, study.least_snr, study.significance, study.most_faulty]
  sleep_sequence: [data.simulation.epochs, data.band, data.scorer, model.method, model.units, model.leak,
    model.radius, model.input_scale, model.c, model.most_epochs]
  sleep_staging: [data.simulation.epochs, data.band, data.scorer, model.method]
  ssvep_calibrated: [data.simulation.trials, data.band, data.lead, model.method, model.lengths, model.harmonics,
    model.threshold, model.stop_at, model.epochs, study.calibration, study.regression]
  ssvep_ecr: [data.simulation.trials, data.band, data.lead, model.method, model.tau, model.harmonics,
    model.width, model.ridge, model.sample_share, model.stride, model.solver, model.landmarks, model.search,
    model.tolerance, model.max_gigabytes, study.windows]
  workload_tracking: [data.band, data.lead, data.length, data.trim, data.features, model.method, model.classifiers,
    model.best, model.clusters, model.smoothing, study.repeats, study.inflation]
targets: [earnet.datamodules.flanker.FlankerData, earnet.datamodules.sensor.SensorData, earnet.datamodules.sleep.NightData,
  earnet.datamodules.sleep.SleepData, earnet.datamodules.ssvep.SsvepData, earnet.datamodules.ssvep.WideSsvepData,
  earnet.datamodules.vigilance.VigilanceData, earnet.datamodules.workload.WorkloadData, earnet.experiments.attention_esn.AttentionEsn,
  earnet.experiments.attention_fbcsp.AttentionFbcsp, earnet.experiments.attention_fbnet.AttentionFbnet,
  earnet.experiments.signal_check.SignalCheck, earnet.experiments.sleep_staging.SleepSequence, earnet.experiments.sleep_staging.SleepStaging,
  earnet.experiments.ssvep_calibrated.SsvepCalibrated, earnet.experiments.ssvep_ecr.SsvepEcr, earnet.experiments.workload_tracking.WorkloadTracking,
  earnet.report.sweep_report.SweepReport]
