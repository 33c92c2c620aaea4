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
static Average average(int count, const double *logs, const double *costs) {
    double least = INFINITY, total = 0, mean_log = 0, mean_root = 0;
    EACH(k, count) least = fmin(least, costs[k]);
    EACH(k, count) if (costs[k] < least + 30) {
        double weight = exp(least - costs[k]);
        total += weight, mean_log += weight * logs[k], mean_root += weight * exp(logs[k] * 0.75);
    }
    return (Average){exp(mean_log / total), pow(mean_root / total, 1 / 0.75), least - log(total)};
}

static void variances(Fit *f, int row, double *logs, double *costs) {
    double size = f->priors[3 * row + 1], shape = f->priors[3 * row + 2], ratio = sqrt(f->variances[row]) / size;
    double centre = log(f->variances[row]), constant = log(tgamma(shape)) - shape * log(ratio);
    EACH(k, GRID) logs[k] = centre + 2 * offsets[k], costs[k] = ratio * factors[k] - shape * offsets[k] + constant - log_steps[k];
}

static Average term_variance(Fit *f, int row, const double *x) {
    double variance = f->variances[row], trace = 0, squares = 0, size = 0, logs[GRID], costs[GRID];
    for (int k = AT(row); k < AT(row) + COUNT(row); k++) {
        trace += 1 - f->C[k * f->p + k] / variance, size += pow(x[k] + f->step[k], 2) / variance;
        for (int l = AT(row); l < AT(row) + COUNT(row); l++) squares += pow((k == l) - f->C[k * f->p + l] / variance, 2);
    }
    trace = fmax(trace, 1e-12);
    double share = fmin(fmax(squares, 1e-30) / trace, 1 - 1e-12);
    variances(f, row, logs, costs);
    EACH(k, GRID) {
        double change = factors[k] * factors[k] - 1, growth = 1 + change * share;
        costs[k] += (trace / share * log(growth) - change * size / growth) / 2;
    }
    return average(GRID, logs, costs);
}

static double leading_cost(Fit *f, Point *at, double sampling, double scatter) {
    double cost = 0, log_sampling = log(sampling);
    EACH(j, f->r) for (int i = j; i < f->M; i++) {
        int e = i * f->M + j;
        double excess = scatter * f->exposure[e] / sampling;
        double log_variance = log_sampling + (excess < 1e-3 ? excess - excess * excess / 2 : log(1 + excess));
        cost += at->misfit[e] / (sampling * (1 + excess)) + (i > j ? 1 : 0.5) * (1 - f->leverage[i * f->r + j]) * log_variance;
    }
    return cost;
}

/* Gamma(n - k) follows from Gamma(n - M + 1), factor by factor. */
static double wishart_cost(double n, int M) {
    int sign;
    double cost = M * (lgamma_r(n - M + 1, &sign) - n * (log(n) - 1));
    for (int k = 1; k < M; k++) cost += k * log(n - k);
    return cost;
}

static Average sampling_variance(Fit *f, Point *at, double rest, double snr) {
    int M = f->M, count = 0;
    double most = f->snapshots, scatter = f->variances[SCATTER];
    double least = fmax(f->settings[FEWEST], 1 / (f->settings[OVERSTATED] / f->stated + pow(fmin(snr, 1), 2) / M));
    if (most <= least) return (Average){1 / most, 1 / most, most > M ? wishart_cost(most, M) : 0};
    double powers = (f->leading + f->leverage[M * f->r]) / 2, exact = f->settings[INDEPENDENT] * f->counted;
    double grid[GRID], logs[GRID + 1], costs[GRID + 1], centre = log(clip(1 / f->variances[SAMPLING], least, most));
    double low = log(least), high = log(most);
    EACH(k, GRID) grid[k] = clip(centre + 2 * offsets[k], low, high);
    EACH(k, GRID + 1) {
        int before = k - (k > 0), after = k + (k < GRID - 1);
        double weight = k == GRID ? exact : (grid[after] - grid[before]) / (after - before) * (1 - exact) / (high - low);
        if (!weight) continue;
        double log_n = k == GRID ? high : grid[k], n = exp(log_n);
        logs[count] = -log_n;
        costs[count++] = leading_cost(f, at, 1 / n, scatter) + n * rest + powers * log_n + wishart_cost(n, M) - log(weight);
    }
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
        variances(f, SCATTER, logs, costs);
        EACH(k, GRID) costs[k] += leading_cost(f, at, v[SAMPLING], v[SCATTER] * factors[k] * factors[k]);
        f->scatter = average(GRID, logs, costs), v[SCATTER] = f->scatter.typical;
        f->scatter.cost -= leading_cost(f, at, v[SAMPLING], v[SCATTER]);
    }
    f->sampling = sampling_variance(f, at, rest, signal / noise), v[SAMPLING] = f->sampling.typical;
    EACH(i, M) EACH(j, i + 1) {
        f->weights[i * M + j] = 1 / (v[SAMPLING] + v[SCATTER] * f->exposure[i * M + j]);
        f->part[i * M + j] *= (i > j) * v[SCATTER] * f->weights[i * M + j];
    }
}
