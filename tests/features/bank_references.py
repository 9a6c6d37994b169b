"""For each operation of the feature bank, some outputs as libraries or plain loops give them."""

import warnings
from collections import Counter
from itertools import groupby

import EntropyHub
import numpy as np
import pywt
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view as windows
from scipy import signal, stats
from scipy.spatial.distance import cdist
from sklearn.metrics import mutual_info_score
from statsmodels.regression.linear_model import burg
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa import stattools
from statsmodels.tsa.ar_model import AutoReg


def corr(a, b):
    return np.corrcoef(a, b)[0, 1]


def acf(x, lag):
    return stattools.acf(x, nlags=lag)[lag]


def rms(x):
    return np.sqrt(np.mean(np.square(x)))


def kurtosis(x):
    return stats.kurtosis(x, fisher=False)


def bins(x, count):
    return (stats.rankdata(x).astype(int) - 1) * count // len(x)


def fit(columns, y):
    weights = np.linalg.lstsq(np.transpose(columns), y)[0]
    return weights, y - weights @ columns


def parts(x, count):
    return x[: len(x) // count * count].reshape(count, -1)


def trend(y):
    return np.polyfit(np.linspace(0, 1, len(y)), y, 1)[0]


def shares(rows):
    return {key: count / len(rows) for key, count in Counter(map(tuple, rows)).items()}


def entropy(rows):
    return stats.entropy(list(shares(rows).values()))


def burg_residuals(z, order):
    return signal.lfilter(np.r_[1, -burg(z, order)[0]], 1, z)[order:]


def recur(step, start, inputs):
    states = [start]
    for value in inputs:
        states.append(step(states[-1], value))
    return np.array(states)


def degrees(z, sees):
    links = np.zeros(len(z))
    for i in range(len(z)):
        for j in range(i + 1, min(len(z), i + 101)):
            links[[i, j]] += sees(i, j, np.arange(i + 1, j)).all()
    return links


def morlet(x, centre):
    """By circular convolution with the wavelet in time."""
    t = (np.arange(len(x)) + len(x) // 2) % len(x) - len(x) // 2
    bell = stats.norm.pdf(t, scale=5 / (2 * np.pi * centre))
    return np.abs(
        np.fft.ifft(np.fft.fft(x) * np.fft.fft(2 * bell * np.exp(2j * np.pi * centre * t)))
    )


def surrogate_score(z, statistic, adjust):
    others = []
    for k in range(1, 9):
        turn = np.exp(2j * np.pi * (k * np.arange(len(z) // 2 + 1) ** 2 * 2**0.5 % 1))
        x = np.fft.irfft(np.fft.rfft(z) * turn, len(z))
        others.append(statistic(np.sort(z)[x.argsort().argsort()] if adjust else stats.zscore(x)))
    return (statistic(z) - np.mean(others)) / np.std(others)


def correlation_and_models(z, env):
    a, b, c, d = z[:-23], z[2:-21], z[8:-15], z[17:-6]
    pairings = np.mean(a * b) * np.mean(c * d) + np.mean(a * c) * np.mean(b * d)
    ranks, steps, left = stats.rankdata(z), z[5:] - z[:-5], burg_residuals(z, 4)
    roots, long = np.roots(np.r_[1, -burg(z, 4)[0]]), burg_residuals(z, 16)
    lags, squares = windows(z, 9)[:, ::2].T, stats.zscore(burg_residuals(z, 2) ** 2)
    sides = [fit(lags[:4, m], lags[4, m])[0] for m in (lags[3] > 0, lags[3] <= 0)]
    past, ahead = windows(z, 13)[:, ::3].T[::-1], windows(z, 36).T
    terms = [past[i] * past[j] for i in range(1, 5) for j in range(i, 5)]
    local = [AutoReg(part, [2, 4, 6, 8], trend="n").fit().params for part in parts(z, 3)]
    return {
        "CO.autocorrelation.lag43": acf(z, 43),
        "CO.partial_autocorrelation.lag9": stattools.pacf(z, 9, "ldb")[9],
        "CO.correlation_times.signal_first_zero": np.argmax(stattools.acf(z) < 0),
        "CO.envelope_autocorrelation.lag12": acf(env, 12),
        "CO.volatility.lag4": acf(z**2, 4) - acf(z, 4) ** 2,
        "CO.rank_autocorrelation.lag3": acf(ranks, 3) - 6 / np.pi * np.arcsin(acf(z, 3) / 2),
        "CO.third_moments.lags4_9": np.mean(z[:-30] * z[4:-26] * z[9:-21]),
        "CO.fourth_cumulants.lags2_8_17": np.mean(a * b * c * d)
        - pairings
        - np.mean(a * d) * np.mean(b * c),
        "CO.time_reversal.signal_lag5": np.mean(steps**3) / rms(steps) ** 3,
        "CO.leverage.later3": corr(z[:-3], np.abs(z[3:])),
        "CO.delay_plane.lag4_radius": np.hypot(z[:-4], z[4:]).mean(),
        "MF.autoregression.order7_a3": burg(z, 7)[0][2],
        "MF.order_selection.gain4": 2 * np.log(rms(burg_residuals(z, 3)) / rms(left)),
        "MF.residuals.order4_ljung_box": acorr_ljungbox(left, [20])["lb_stat"].item(),
        "MF.poles.order4_frequency0": np.abs(np.angle(roots)).min() / (2 * np.pi),
        "MF.steps_ahead.order6_ahead4": rms(fit(ahead[6:12], ahead[15])[1]),
        "MF.sparse_autoregression.signal_every3_a2": AutoReg(z, range(3, 19, 3), "n")
        .fit()
        .params[1],
        "MF.arma.order1_1_ma1": fit([z[16:-1], long[:-1]], z[17:])[0][1],
        "MF.arch.order2_a1": AutoReg(squares, 5, "n").fit().params[0],
        "MF.threshold_autoregression.value_a2": (sides[0] - sides[1])[3],
        "MF.volterra.every3_b12": fit([*terms, *past[1:], 0 * past[0] + 1], past[0])[0][1],
        "MF.local_models.of3_sd_a4": np.std(local, axis=0)[1],
        "MF.sinusoids.explained_by1": signal.periodogram(z, scaling="spectrum")[1].max(),
    }


def spectra_and_scales(z, env):
    cycles, power = signal.welch(z, nperseg=256, detrend=False, return_onesided=False)
    cycles, power = np.abs(cycles[1:129]), power[1:129] / power[1:129].sum()
    frames = signal.spectrogram(z, 1, "hann", 128, 64, detrend=False, mode="complex")[2]
    energy, slow = np.abs(frames) ** 2, signal.welch(env, nperseg=256, detrend=False)[1][1:]
    slow[-1] *= 2
    roots, product = np.sqrt(energy / energy.sum(0)), frames[5] * frames[9]
    coupling = abs(np.mean(product * frames[14].conj())) ** 2 / np.mean(abs(product) ** 2)
    centres, weights = np.geomspace(0.015, 0.24, 13), np.abs(np.fft.rfft(z)) ** 2
    sizes, phase = morlet(z, centres[8]), np.unwrap(np.angle(signal.hilbert(z)))

    def fluctuation(n):
        return rms(signal.detrend(z.cumsum()[: len(z) // n * n].reshape(-1, n)))

    def rescaled(n):
        pieces = stats.zscore(z[: len(z) // n * n].reshape(-1, n), axis=1)
        return np.ptp(pieces.cumsum(1), axis=1).mean()

    return {
        "SP.band_powers.bin20": np.log(power[19]),
        "SP.spectral_shape.centroid": np.average(cycles, weights=power),
        "SP.spectral_edges.percent70": np.quantile(
            np.fft.rfftfreq(len(z)), 0.7, weights=weights, method="inverted_cdf"
        ),
        "SP.cepstrum.c5": scipy.fft.dct(np.log(power + 1e-4))[5] / 256,
        "SP.spectral_kurtosis.bin20": stats.variation(energy[10]) ** 2 - 1,
        "SP.bicoherence.bins10_18": coupling / energy[14].mean(),
        "SP.comodulation.bands1_3": corr(np.log(energy[4:7].sum(0)), np.log(energy[10:13].sum(0))),
        "SP.modulation_spectrum.bin3": np.log(slow[2] / slow.sum()),
        "SP.instantaneous_frequency.sd": np.diff(phase).std() / (2 * np.pi),
        "SY.spectral_change.next_mean": np.linalg.norm(np.diff(roots), axis=0).mean() / 2**0.5,
        "SY.band_trends.band4": trend(np.log(energy[9:11].sum(0))),
        "WL.discrete_wavelets.haar_level3_kurtosis": kurtosis(pywt.wavedec(z, "haar", level=3)[1]),
        "WL.discrete_wavelets.db2_level1_energy": np.log(rms(pywt.dwt(z, "db2")[1][1:-1])),
        "WL.morlet_bursts.scale8_variation": stats.variation(sizes),
        "WL.scattering.scale8_rate2": np.log(morlet(sizes[::5], 0.08).mean() / sizes[::5].mean()),
        "SC.detrended_fluctuation.signal_from12": np.log(fluctuation(18) / fluctuation(12))
        / np.log(1.5),
        "SC.rescaled_range.from12": np.log(rescaled(18) / rescaled(12)) / np.log(1.5),
        "SC.structure_functions.power1_from1": np.log2(
            np.abs(z[2:] - z[:-2]).mean() / np.abs(np.diff(z)).mean()
        ),
    }


def symbols_and_entropies(z, env):
    thirds, triples = bins(z, 3), windows(bins(z, 4), 5)[:, ::2]
    runs = [(key, len(list(run))) for key, run in groupby(z > 0)][1:-1]
    orders = stats.rankdata(windows(z, 10)[:, ::3], axis=1).astype(int) - 1
    first, second = (windows(half, 3)[:, ::2] for half in parts(thirds, 2))
    table = np.histogram2d(*first.T, bins=3)[0] / len(first) + 1 / len(z)
    given = [triples[triples[:, 1] == middle] for middle in range(4)]
    text, phrases, start = "".join(map(str, 1 * (z > 0))), 0, 0
    while start < len(text):
        end = start + 1
        while end <= len(text) and text[start:end] in text[: end - 1]:
            end += 1
        phrases, start = phrases + 1, end
    coarse = z[: len(z) // 4 * 4].reshape(-1, 4).mean(1)
    return {
        "SB.binary_words.sign_every3_1100": shares(1 * (windows(z, 10)[:, ::3] > 0))[1, 1, 0, 0],
        "SB.transitions.signal_lag5_0to1": shares(windows(thirds, 6)[:, ::5])[0, 1],
        "SB.run_lengths.sign_above_sd": np.std([length for above, length in runs if above]),
        "SB.ordinal_patterns.every3_1320": shares(orders)[1, 3, 2, 0],
        "FC.surprise.memory1_every2": -np.log(table / table.sum(1)[:, None])[*second.T].mean(),
        "IN.automutual_information.lag3": mutual_info_score(bins(z, 6)[:-3], bins(z, 6)[3:]),
        "IN.envelope_information.lag5": mutual_info_score(bins(env, 4)[:-5], bins(env, 4)[5:]),
        "IN.conditional_information.lag2": sum(
            len(g) * mutual_info_score(g[:, 0], g[:, 2]) for g in given
        )
        / len(triples),
        "EN.sample_entropy.scale1_r0p2_m2": EntropyHub.SampEn(z, m=2, r=0.2)[0][2],
        "EN.sample_entropy.scale4_r0p3_m1": EntropyHub.SampEn(coarse, m=1, r=0.3)[0][1],
        "EN.fuzzy_entropy.scale4": EntropyHub.FuzzEn(coarse, m=2, r=(0.15, 2))[0][-1],
        "EN.permutation_entropy.order5_every2": entropy(windows(z, 9)[:, ::2].argsort(1)),
        "EN.dispersion_entropy.every3": EntropyHub.DispEn(z, m=3, tau=3, c=5)[0],
        "EN.singular_entropy.dimension4_every3": stats.entropy(
            np.linalg.svdvals(windows(z, 10)[:, ::3])
        ),
        "EN.lempel_ziv.sign": phrases * np.log2(len(z)) / len(z),
    }


def dynamics(z, env):
    states = windows(z[:-12], 13)[::2, ::3]
    distances = cdist(states[:, :3], states[:, :3])
    apart = np.abs(np.subtract.outer(*[np.arange(len(states))] * 2)) >= 10
    future = z[12::2][: len(states)]
    walk = recur(lambda w, x: w + (x - w) * (0.5 if x > w else 0.05), 0, z[:-1])

    def roll(state, force):
        speed = state[1] + 0.1 * (force + state[0] - state[0] ** 3 - 0.2 * state[1])
        return state[0] + 0.1 * speed, speed

    def natural(i, j, k):
        return z[k] < z[j] + (z[i] - z[j]) * (j - k) / (j - i)

    def step_size(x):
        return np.abs(x[3:] - x[:-3]).mean()

    barrier = recur(lambda h, x: 2 * x if x > h else 0.98 * h, 1, np.abs(z[:-1]))
    horizontal = degrees(z, lambda i, j, k: z[k] < min(z[i], z[j]))
    rises = np.flatnonzero((z[:-6] <= 0) & (z[1:-5] > 0))
    lines = [np.polyval(np.polyfit(range(4), w[:4], 1), 4) - w[4] for w in windows(z, 5)]
    return {
        "NL.correlation_sums.dimension3_radius1p0": np.log(np.mean(distances[apart] < 1)),
        "NL.nearest_neighbours.dimension3_error6": rms(
            future - future[np.where(apart, distances, np.inf).argmin(1)]
        ),
        "NL.poincare_section.later_mean": z[rises + 6].mean(),
        "NL.teager_energy.lag1_mean": np.mean(z[1:-1] ** 2 - z[:-2] * z[2:]),
        "PH.biased_walker.up0p5_down0p05_mean": walk.mean(),
        "PH.double_well.step0p1_sd": recur(roll, (0, 0), z)[1:, 0].std(),
        "EX.moving_threshold.jump1p0_decay0p02_sd": barrier.std(),
        "EX.exceedances.low1p0_excess": np.mean(-z[z < -1] - 1),
        "EX.records.high_forwards": (len(set(np.maximum.accumulate(env))) - 1) / (len(z) - 1),
        "NW.natural_graph.above_sd": degrees(z, natural).std(),
        "NW.horizontal_graph.above_degree5": np.mean(horizontal == 5),
        "SD.phase_randomised.step_size": surrogate_score(z, step_size, adjust=False),
        "SD.amplitude_adjusted.step_size": surrogate_score(z, step_size, adjust=True),
        "FC.local_mean.of5_rms": rms(z[5:] - np.convolve(z[:-1], np.ones(5) / 5, "valid")),
        "FC.local_line.of4_rms": rms(lines),
        "FC.exponential_smoothing.rate0p1_rms": rms(
            env[8:] - signal.lfilter([0.1], [1, -0.9], env)[:-8]
        ),
    }


def plain_statistics(z, env):
    peaks, spectrum = signal.find_peaks(z)[0], np.fft.rfft(z)
    strong = np.abs(spectrum) >= np.sort(np.abs(spectrum))[-(len(spectrum) // 10)]
    steps = [corr(z, np.arange(len(z)) >= k) ** 2 for k in range(16, len(z) - 15)]
    jumps = [np.log(np.sum(w[32:] ** 2) / np.sum(w[:32] ** 2)) for w in windows(z, 64)]
    legendre = [
        np.polynomial.Legendre.basis(k)((2 * stats.rankdata(z) - 1) / len(z) - 1) for k in (1, 3)
    ]
    with warnings.catch_warnings(action="ignore"):
        kpss = stattools.kpss(z, nlags=4)[0]
        fuller = stattools.adfuller(z, 4, "n", autolag=None)[0]
    return {
        "SY.stat_av.of8": parts(z, 8).mean(1).std(),
        "SY.local_statistics.of5_skewness_trend": trend(stats.skew(parts(z, 5), axis=1)),
        "SY.kpss.signal_lags4": kpss,
        "SY.dickey_fuller.signal_lags4": fuller,
        "PP.differenced.order2_kurtosis": kurtosis(np.diff(z, 2)),
        "PP.median_filtered.of5_kept_sd": signal.medfilt(z, 5)[2:-2].std(),
        "PP.whitened.kurtosis": kurtosis(np.fft.irfft(np.exp(1j * np.angle(spectrum)) * strong)),
        "PP.polynomial_trend.degree3": np.polynomial.Legendre.fit(range(len(z)), env, 8).coef[3],
        "DN.standard_moments.order5": stats.moment(z, 5),
        "DN.quantiles.envelope_percent85": np.percentile(env, 85, method="lower"),
        "DN.l_moments.ratio4": (legendre[1] @ z) / (legendre[0] @ z),
        "DN.occupancy.bin9": np.mean((z >= 1 / 3) & (z < 2 / 3)),
        "DN.normality.kolmogorov_smirnov": stats.kstest(z, "norm").statistic,
        "DN.normality.cramer_von_mises": stats.cramervonmises(z, "norm").statistic,
        "MD.beat_intervals.peaks_rmssd": rms(np.diff(peaks, 2)),
        "MD.beat_heights.peaks_pnn": np.mean(np.abs(np.diff(z[peaks])) > z[peaks].std()),
        "MD.pnn.over0p5": np.mean(np.abs(np.diff(z)) > 0.5),
        "CP.best_step.level_explained": max(steps),
        "CP.cusum.level_fall_most": recur(lambda s, x: max(0, s - x - 0.25), 0, z).max(),
        "CP.power_steps.over32_rise": max(jumps),
        "ST.hjorth.complexity": np.diff(z, 2).std() / np.diff(z).var(),
        "ST.level_crossings.at0p6": np.mean((z[1:] - 0.6) * (z[:-1] - 0.6) < 0),
        "ST.local_extremes.of8_range": np.ptp(z.reshape(-1, 8), axis=1).mean(),
        "ST.mann_kendall.sd": stats.kendalltau(range(20), parts(z, 20).std(1)).statistic,
    }


def references(x):
    z = stats.zscore(x)
    env = stats.zscore(np.abs(signal.hilbert(z)))
    groups = correlation_and_models, spectra_and_scales, symbols_and_entropies, dynamics
    return {k: v for group in (*groups, plain_statistics) for k, v in group(z, env).items()}
