/* estimation/auto/scales.py: averaging over the errors' sizes, and over the number of independent snapshots. */
#pragma once
#include "likelihood.h"

#define GRID 29
static double offsets[GRID], factors[GRID], log_steps[GRID];

static void prepare_grid(void) {
    EACH(k, GRID) offsets[k] = 0.02 * sinh(6.75 * (2.0 * k / (GRID - 1) - 1)), factors[k] = exp(offsets[k]);
    EACH(k, GRID) {
        int before = k - (k > 0), after = k + (k < GRID - 1);
        log_steps[k] = log((offsets[after] - offsets[before]) / (after - before));
    }
}

/* `logs` are those of the variances, and `costs` include the weights. */
HOT Average average(int count, const double *logs, const double *costs) {
    double least = INFINITY, total = 0, mean_log = 0, mean_root = 0, gaps[GRID + 1];
    EACH(k, count) least = costs[k] < least ? costs[k] : least;
    EACH(k, count) gaps[k] = clip(least - costs[k], -100, 0);
#pragma omp simd reduction(+ : total, mean_log, mean_root)
    EACH(k, count) {
        double weight = quick_exp(gaps[k]);
        total += weight, mean_log += weight * logs[k], mean_root += quick_exp(gaps[k] + logs[k] * 0.75);
    }
    return (Average){exp(mean_log / total), pow(mean_root / total, 1 / 0.75), least - log(total)};
}

static void variances(const double *prior, double variance, double *logs, double *costs) {
    double size = prior[1], shape = prior[2], ratio = sqrt(variance) / size;
    double centre = log(variance), constant = log(tgamma(shape)) - shape * log(ratio);
    EACH(k, GRID) logs[k] = centre + 2 * offsets[k], costs[k] = ratio * factors[k] - shape * offsets[k] + constant - log_steps[k];
}

/* The rows of the term's covariance C are `stride` apart. */
HOT Average term_variance(const double *prior, double variance, int count, const double *mean, const double *C, int stride) {
    double trace = 0, squares = 0, size = 0, logs[GRID], costs[GRID], precision = 1 / variance;
    EACH(k, count) {
        trace += 1 - C[k * stride + k] * precision, size += mean[k] * mean[k] * precision;
        EACH(l, count) squares += pow((k == l) - C[k * stride + l] * precision, 2);
    }
    trace = fmax(trace, 1e-12);
    double share = fmin(fmax(squares, 1e-30) / trace, 1 - 1e-12);
    variances(prior, variance, logs, costs);
    EACH(k, GRID) {
        double change = factors[k] * factors[k] - 1, growth = 1 + change * share;
        costs[k] += (trace / share * quick_log(growth) - change * size / growth) / 2;
    }
    return average(GRID, logs, costs);
}

/* Adds one entry's cost at each of so many pairs of variances. */
INLINE void add_costs(double misfit, double exposure, double halves, int count, const double *sampling, const double *scatter,
                      double *restrict costs) {
    EACH(k, count) {
        double variance = sampling[k] + scatter[k] * exposure;
        costs[k] += misfit / variance + halves * quick_log(variance);
    }
}

HOT void add_leading_costs(Fit *f, Point *at, int count, const double *sampling, const double *scatter, double *restrict costs) {
    EACH(j, f->r) for (int i = j; i < f->M; i++) {
        double halves = (i > j ? 1 : 0.5) * (1 - f->leverage[i * f->r + j]);
        add_costs(at->misfit[i * f->M + j], f->exposure[i * f->M + j], halves, count, sampling, scatter, costs);
    }
}

static double leading_cost(Fit *f, Point *at, double sampling, double scatter) {
    double cost = 0;
    add_leading_costs(f, at, 1, &sampling, &scatter, &cost);
    return cost;
}

/* Gamma(n - k) follows from Gamma(n - M + 1), factor by factor. */
HOT void add_wishart_costs(int M, int count, const double *n, double *restrict costs) {
    int sign;
    EACH(k, count) costs[k] += M * (lgamma_r(n[k] - M + 1, &sign) - n[k] * (log(n[k]) - 1));
    for (int m = 1; m < M; m++) EACH(k, count) costs[k] += m * quick_log(n[k] - m);
}

static Average sampling_variance(Fit *f, Point *at, double rest, double snr) {
    int M = f->M, count = 0;
    double most = f->snapshots, scatter = f->variances[SCATTER], wishart = 0;
    double least = fmax(f->settings[FEWEST], 1 / (f->settings[OVERSTATED] / f->stated + pow(fmin(snr, 1), 2) / M));
    if (most <= least) return add_wishart_costs(M, most > M, &most, &wishart), (Average){1 / most, 1 / most, wishart};
    double powers = (f->leading + f->leverage[M * f->r]) / 2, exact = f->settings[INDEPENDENT] * f->counted;
    double grid[GRID], logs[GRID + 1], costs[GRID + 1], n[GRID + 1], samplings[GRID + 1], scatters[GRID + 1];
    double low = log(least), high = log(most), centre = clip(-log(f->variances[SAMPLING]), low, high);
    EACH(k, GRID) grid[k] = clip(centre + 2 * offsets[k], low, high);
    EACH(k, GRID + 1) {
        int before = k - (k > 0), after = k + (k < GRID - 1);
        double weight = k == GRID ? exact : (grid[after] - grid[before]) / (after - before) * (1 - exact) / (high - low);
        if (!weight) continue;
        double log_n = k == GRID ? high : grid[k];
        n[count] = exp(log_n), logs[count] = -log_n, samplings[count] = 1 / n[count], scatters[count] = scatter;
        costs[count] = n[count] * rest + powers * log_n - log(weight), count++;
    }
    add_leading_costs(f, at, count, samplings, scatters, costs), add_wishart_costs(M, count, n, costs);
    Average found = average(count, logs, costs);
    found.cost -= leading_cost(f, at, found.typical, scatter) + rest / found.typical - powers * log(found.typical);
    return found;
}

static void rescale(Fit *f, Point *at) {
    int M = f->M, r = f->r;
    double *v = f->variances, *share = f->share, rest = 0, signal = 0, noise = 0, logs[GRID], costs[GRID];
    signal_share(f, at, share);
    EACH(j, r) for (int i = j; i < M; i++) {
        double floor = f->values[f->rank - 1];
        f->exposure[i * M + j] = f->part[i * M + j] = share[j] * share[j] * f->values[j] / fmax(f->values[i], floor) / M;
        if (i < r) f->exposure[i * M + j] += share[i] * share[i] * f->values[i] / fmax(f->values[j], floor) / M;
    }
    EACH(i, M) for (int j = r; j <= i; j++) rest += at->misfit[i * M + j];
    EACH(k, f->K * f->Q * M) signal += norm2(at->F[k]);
    EACH(i, M) noise += creal(at->W[i * M + i]);
    if (r) {
        double samplings[GRID], scatters[GRID];
        variances(f->priors + 3 * SCATTER, v[SCATTER], logs, costs);
        EACH(k, GRID) samplings[k] = v[SAMPLING], scatters[k] = v[SCATTER] * factors[k] * factors[k];
        add_leading_costs(f, at, GRID, samplings, scatters, costs);
        f->scatter = average(GRID, logs, costs), v[SCATTER] = f->scatter.typical;
        f->scatter.cost -= leading_cost(f, at, v[SAMPLING], v[SCATTER]);
    }
    f->sampling = sampling_variance(f, at, rest, signal / noise), v[SAMPLING] = f->sampling.typical;
    EACH(i, M) EACH(j, i + 1) {
        f->weights[i * M + j] = 1 / (v[SAMPLING] + v[SCATTER] * f->exposure[i * M + j]);
        f->part[i * M + j] *= (i > j) * v[SCATTER] * f->weights[i * M + j];
    }
}
