"""The paper's comparison, error against SNR in correlated noise: python compare.py [FIGURE.png [TRIALS]]"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import doastream

path, trials = sys.argv[1] if sys.argv[1:] else "compare.png", int(sys.argv[2]) if sys.argv[2:] else 40
array, truth_deg, N, snrs_db = doastream.Array.ula(10, 0.5), [88.05, 91.95], 500, np.arange(-5, 21, 5)
noise = np.eye(10) + 0.5j * (np.eye(10, k=1) - np.eye(10, k=-1))  # neighbours are correlated
A, rng = array.steering(truth_deg, 1.0), np.random.default_rng(0)
rmse_deg = {"auto": [], "socp": [], "music": [], "root-music": []}
powers = 10 ** (snrs_db / 10)

for power in powers:
    mixing = np.hstack([np.sqrt(power) * A, np.linalg.cholesky(noise)])
    draws = rng.standard_normal((trials, N, 2 * 12)).view(complex) @ mixing.T / np.sqrt(2)
    for method, curve in rmse_deg.items():
        settings = {"wavelength_m": 1.0, "method": method, "sources": 2, "noise": "band:1"}
        found = [[s.angle_deg for s in doastream.estimate(x, array, **settings).sources] for x in draws]
        errors = [abs(np.subtract.outer(truth_deg, each)).min(axis=1, initial=90) for each in found]
        curve.append(np.sqrt(np.mean(np.square(errors))))  # each source against the nearest that was found

for method, curve in rmse_deg.items():
    plt.semilogy(snrs_db, curve, "o-", label=method)
bounds = [doastream.cramer_rao_bound(array, 1, truth_deg, p, noise, N, "band:1", True) for p in powers]
plt.semilogy(snrs_db, np.mean(bounds, axis=1), "k--", label="Cramér-Rao bound")
plt.gca().set(xlabel="SNR (dB)", ylabel="RMSE (degrees)")
plt.legend().figure.savefig(path)
