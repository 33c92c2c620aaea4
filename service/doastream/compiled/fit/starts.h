/* estimation/auto/starts.py's `with_powers`. */
#pragma once
#include "covariance.h"

/* The covariance with each source a point, whatever its spread. */
static int point_sources(Fit *f, Point *at) {
    static const double point[] = {0, 1};
    Fit plain = *f;
    plain.Q = 1, plain.arc = point;
    return covariance(&plain, at);
}

/* Replaces `heard` by the covariance of correlated sources, with no eigenvalue under `floor`. */
static int correlated_powers(int K, cplx *gram, cplx *heard, double floor, cplx *spare) {
    int size = 2 * K, failed;
    double levels[K], real_work[3 * K];
    cplx work[size];
    EACH(k, K) gram[k * K + k] *= 1 + 1e-4;
    if (!inverse(K, gram, spare)) return 0;
    product(K, K, spare, heard, "N", gram), product(K, K, gram, spare, "N", heard);
    zheev("V", "L", &K, memcpy(spare, heard, K * K * sizeof(cplx)), &K, levels, work, &size, real_work, &failed);
    memset(heard, 0, K * K * sizeof(cplx));
    EACH(n, K) EACH(k, K) EACH(l, K)
        heard[k * K + l] += fmax(levels[n], floor + 1e-9 * fabs(levels[K - 1])) * conj(spare[n * K + k]) * spare[n * K + l];
    return !failed;
}

static int with_powers(Fit *f, Point *at) {
    int M = f->M, K = f->K, order[K], pair = 0;
    if (!point_sources(f, at)) return 0;
    cplx *B = f->work, *noise = B + K * M, *gram = noise + K * M, *P = gram + K * K, *spare = P + K * K, heard[K];
    double *x = at->x, before[f->p], floor = exp(x[AT(NOISE)]) / M / sqrt(f->snapshots);
    product(M, K, at->B, f->rows, "T", B), product(M, K, B, at->noise, "T", noise);
    memset(gram, 0, 2 * K * K * sizeof(cplx));
    EACH(k, K) EACH(l, K) EACH(i, M) {
        gram[k * K + l] += conj(B[k * M + i]) * B[l * M + i];
        P[k * K + l] += conj(B[k * M + i]) * (f->values[i] * B[l * M + i] - noise[l * M + i]);
    }
    if (COUNT(CORRELATION)) {
        if (!correlated_powers(K, gram, P, floor, spare)) return 0;
    } else {
        EACH(k, K * K) gram[k] = norm2(gram[k]) * (k % (K + 1) ? 1 : 1 + 1e-4);
        if (!inverse(K, gram, spare)) return 0;
        EACH(k, K) heard[k] = P[k * K + k];
        memset(P, 0, K * K * sizeof(cplx));
        EACH(k, K) {
            double power = 0, capon = 0;
            EACH(l, K) power += dot(spare[k * K + l], heard[l]);
            EACH(i, M) capon += norm2(B[k * M + i]) / f->values[i];
            P[k * K + k] = fmax(power, fmax(floor, 1 / capon / 4));
        }
    }
    EACH(k, K) {
        int n = k;
        for (; n && creal(P[order[n - 1] * (K + 1)]) < creal(P[k * (K + 1)]); n--) order[n] = order[n - 1];
        order[n] = k;
    }
    memcpy(before, x, sizeof before);
    EACH(k, K) {
        EACH(row, f->angles / K) x[row * K + k] = before[row * K + order[k]];
        if (COUNT(SPREAD)) x[AT(SPREAD) + k] = before[AT(SPREAD) + order[k]];
        EACH(l, k + 1) { /* Cholesky's factor */
            cplx sum = P[order[k] * K + order[l]];
            EACH(n, l) sum -= spare[k * K + n] * conj(spare[l * K + n]);
            spare[k * K + l] = l < k ? sum / spare[l * K + l] : sqrt(creal(sum));
            if (l == k) x[AT(POWER) + k] = clip(log(creal(sum)), f->low[AT(POWER)], f->high[AT(POWER)]);
            else if (COUNT(CORRELATION)) EACH(part, 2) x[AT(CORRELATION) + pair++] = ((double *)(spare + k * K + l))[part] / creal(spare[l * K + l]);
        }
    }
    return 1;
}
