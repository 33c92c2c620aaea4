/* The likelihood of R = A P A^H + W on an ideal line or level array: estimation/auto/fitting/likelihood.py.
 *
 * Every derivative of R is c u v^H plus its adjoint, with u and v among the unit vectors and a few steering
 * vectors. So the information matrix is read from one small Gram matrix, and no noise entry costs a product.
 * Matrices are row-major here.
 */
#pragma once
#include "bridge.h"


/* Each source has these vectors: steering, its slopes by turn and height, A P, and its curvature. */
enum { STEER, TURN, HEIGHT, MIXED, CURVE, KINDS };

typedef struct {
    cplx c;
    int u, v;
} Term;

typedef struct {
    int M, K, pairs, line, correlated, raised;
    double beam, period, highest, N, log_det_sample;
    const double *phases;     /* (M, 2) */
    const Py_ssize_t *pair;   /* (pairs, 2): the noise support above the diagonal */
    const cplx *S;
    int noise_at, heights_at, n, T;
    Term *term;
    cplx *B, *conjugate, *P, *W, *Q, *E, *G, *spare, *gram, *pull;
    double *F, *g, *root, *step, *trial, deviance, promised;
} Fit;

static inline cplx *vector(const Fit *f, int kind, int k) { return f->B + (size_t)(kind * f->K + k) * f->M; }
static inline int pooled(const Fit *f, int kind, int k) { return f->M + kind * f->K + k; }

static void multiply(int m, int n, int k, const cplx *a, const cplx *b, cplx *c) {
    cplx one = 1, zero = 0;
    zgemm("N", "N", &n, &m, &k, &one, (cplx *)b, &n, (cplx *)a, &k, &zero, c, &n);
}

/* Inverts a Hermitian matrix in place. 0 if it is not positive. */
static int invert(int M, cplx *X, double *log_det) {
    int failed;
    zpotrf("L", &M, X, &M, &failed);
    if (failed) return 0;
    *log_det = 0;
    for (int i = 0; i < M; i++) *log_det += 2 * log(creal(X[i * M + i]));
    zpotri("L", &M, X, &M, &failed);
    for (int i = 0; i < M; i++)
        for (int j = 0; j < i; j++) X[i * M + j] = conj(X[j * M + i]);
    return !failed && isfinite(*log_det);
}

static void steer(Fit *f, const double *x) {
    for (int k = 0; k < f->K; k++) {
        double t = x[k], reach = f->raised ? 1 - x[f->heights_at + k] : 1, c = cos(t), s = sin(t);
        double seen = clip(t, -0.9999, 0.9999);
        for (int m = 0; m < f->M; m++) {
            const double *p = f->phases + 2 * m;
            double along = f->line ? p[0] * t : p[0] * c + p[1] * s;
            double rate = f->line ? p[0] : reach * (p[1] * c - p[0] * s);
            cplx a = CMPLX(cos(reach * along), sin(reach * along));
            vector(f, STEER, k)[m] = a;
            vector(f, TURN, k)[m] = CMPLX(0, rate) * a;
            vector(f, HEIGHT, k)[m] = CMPLX(0, -along) * a;
            vector(f, CURVE, k)[m] = a * (f->line ? CMPLX(-(1 - seen * seen) * rate * rate, -seen * rate)
                                                  : CMPLX(-rate * rate, -reach * along));
        }
    }
}

/* Sets P and W. */
static void unpack(Fit *f, const double *x) {
    int M = f->M, K = f->K, cross = f->correlated ? K * (K - 1) / 2 : 0;
    const double *w = x + f->noise_at, *p = x + 2 * K;
    for (int i = 0; i < K; i++) {
        f->P[i * K + i] = x[K + i];
        for (int j = i + 1; j < K; j++, p += !!cross)
            f->P[j * K + i] = conj(f->P[i * K + j] = cross ? CMPLX(p[0], p[cross]) : 0);
    }
    for (int m = 0; m < M; m++) f->W[m * M + m] = w[m];
    for (int l = 0; l < f->pairs; l++) {
        Py_ssize_t i = f->pair[2 * l], j = f->pair[2 * l + 1];
        f->W[j * M + i] = conj(f->W[i * M + j] = CMPLX(w[M + l], w[M + f->pairs + l]));
    }
}

/* Also sets Q = R^-1 and E = S - R, and returns the deviance. */
static double evaluate(Fit *f, const double *x) {
    int M = f->M, K = f->K;
    unpack(f, x);
    steer(f, x);
    memcpy(f->Q, f->W, sizeof(cplx) * M * M);
    for (int k = 0; k < K; k++) {
        cplx *mixed = vector(f, MIXED, k), *a = vector(f, STEER, k);
        for (int m = 0; m < M; m++) {
            mixed[m] = 0;
            for (int j = 0; j < K; j++) mixed[m] += vector(f, STEER, j)[m] * f->P[j * K + k];
            for (int j = 0; j < M; j++) f->Q[m * M + j] += mixed[m] * conj(a[j]);
        }
    }
    for (int i = 0; i < M * M; i++) f->E[i] = f->S[i] - f->Q[i];
    double log_det, trace = 0;
    if (!invert(M, f->Q, &log_det)) return INFINITY;
    for (int i = 0; i < M * M; i++) trace += dot(f->Q[i], f->E[i]);
    return fmax(2 * f->N * (log_det - f->log_det_sample + trace), 0);
}

/* out[i][j] = b_i^H X b_j, over the unit vectors and then the sources' vectors. */
static void gram(const Fit *f, const cplx *X, cplx *out) {
    int M = f->M, T = f->T, own = T - M;
    cplx one = 1, zero = 0;
    for (int m = 0; m < M; m++) memcpy(out + m * T, X + m * M, sizeof(cplx) * M);
    if (!own) return;
    zgemm("T", "N", &own, &M, &M, &one, f->B, &M, (cplx *)X, &M, &zero, out + M, &T);
    zgemm("N", "N", &own, &own, &M, &one, out + M, &T, f->conjugate, &M, &zero, out + M * T + M, &T);
    for (int j = M; j < T; j++)
        for (int m = 0; m < M; m++) out[j * T + m] = conj(out[m * T + j]);
}

static inline double information(const Fit *f, const Term *a, const Term *b) {
    const cplx *v = f->gram + a->v * f->T, *u = f->gram + a->u * f->T;
    return 2 * creal(a->c * (b->c * v[b->u] * conj(u[b->v]) + conj(b->c * u[b->u]) * v[b->v]));
}

static inline double slope(const Fit *f, const Term *a) { return 2 * creal(a->c * f->pull[a->v * f->T + a->u]); }

/* F and g, with the weight Q and the weighted residual G. */
static void normal_equations(Fit *f, const cplx *Q, const cplx *G) {
    int n = f->n;
    for (int i = 0; i < KINDS * f->K * f->M; i++) f->conjugate[i] = conj(f->B[i]);
    gram(f, Q, f->gram);
    gram(f, G, f->pull);
    for (int a = 0; a < n; a++) {
        f->g[a] = slope(f, f->term + a);
        for (int b = a; b < n; b++) f->F[a * n + b] = information(f, f->term + a, f->term + b);
    }
}

static void linearise(Fit *f) {
    multiply(f->M, f->M, f->M, f->Q, f->E, f->spare);
    multiply(f->M, f->M, f->M, f->spare, f->Q, f->G);
    normal_equations(f, f->Q, f->G);
}

/* Solves with the upper triangle of F, whose rows are `stride` apart, damped as far as it needs.
 * `root` keeps the factor. 0 if no damping helps. */
static int solve(int n, const double *F, int stride, const double *g, double damping, double *root, double *x) {
    int failed, one = 1;
    for (; n && damping < 1e6; damping *= 1000) {
        for (int a = 0; a < n; a++) {
            memcpy(root + a * n + a, F + a * stride + a, sizeof(double) * (n - a));
            root[a * n + a] = root[a * n + a] * (1 + damping) + 1e-30;
        }
        dpotrf("L", &n, root, &n, &failed);
        if (failed) continue;
        memcpy(x, g, sizeof(double) * n);
        dtrsv("L", "N", "N", &n, root, &n, x, &one);
        dtrsv("L", "T", "N", &n, root, &n, x, &one);
        return 1;
    }
    memset(x, 0, sizeof(double) * n);
    return 0;
}

/* The scoring step, with each height held that it would take further past a bound.
 * Returns whether `root` is the factor of F itself. */
static int bounded_step(Fit *f, const double *x, double damping) {
    int n = f->n, plain = solve(n, f->F, n, f->g, damping, f->root, f->step) && damping <= 1e-12;
    double *diagonal = f->trial;
    for (int a = f->heights_at; a < n; a++) diagonal[a] = f->F[a * n + a];
    for (int pass = 0; pass < 2; pass++) {
        int held = 0;
        for (int a = f->heights_at; a < n; a++)
            if ((x[a] <= 0 && f->step[a] < -1e-9) || (x[a] >= f->highest && f->step[a] > 1e-9))
                f->F[a * n + a] *= 1e12, held = 1;
        if (!held) break;
        solve(n, f->F, n, f->g, damping, f->root, f->step);
        plain = 0;
    }
    for (int a = f->heights_at; a < n; a++) f->F[a * n + a] = diagonal[a];
    return plain;
}

static double *moved(Fit *f, const double *x, double share) {
    double *y = f->trial, end = 1 + f->beam / 4, period = f->period;
    for (int a = 0; a < f->n; a++) y[a] = x[a] + share * f->step[a];
    for (int k = 0; k < f->K; k++) y[k] = period ? y[k] - period * floor(y[k] / period + 0.5) : clip(y[k], -end, end);
    for (int a = f->heights_at; a < f->n; a++) y[a] = clip(y[a], 0, f->highest);
    return y;
}

static double least_power(const Fit *f, const double *x) {
    double least = INFINITY;
    for (int k = 0; k < f->K; k++) least = fmin(least, x[f->K + k]);
    return least;
}

/* Replaces x by weighted least squares in all that is linear, if that fits better. Q holds S^-1. */
static void start(Fit *f, double *x) {
    int n = f->n, K = f->K, linear = f->heights_at - K;
    memcpy(f->G, f->Q, sizeof(cplx) * f->M * f->M);
    double safe = evaluate(f, x), *y = memcpy(f->trial, x, sizeof(double) * n);
    normal_equations(f, f->G, f->G);
    solve(linear, f->F + K * n + K, n, f->g + K, 1e-12, f->root, y + K);
    for (int a = K; a < f->heights_at; a++) y[a] *= 1 + 2 * f->M / f->N;
    if (least_power(f, y) > 0 && evaluate(f, y) < safe) memcpy(x, y, sizeof(double) * n);
}

/* Leaves the model linearised at x, and F^-1 in `inverse`. Returns whether the climb settled. */
static int climb(Fit *f, double *x, double enough, int most_steps, double *inverse) {
    int n = f->n, K = f->K, settled = 0, current = 1, factored = 0, freedom = f->M * f->M - n, failed;
    double damping = 1e-12, reach = f->beam / 4;
    f->deviance = evaluate(f, x);
    if (!isfinite(f->deviance)) return 0;
    linearise(f);
    for (int steps = 0; steps < most_steps; steps++) {
        double gain = 0, farthest = 0, excess = f->deviance / (freedom > 1 ? freedom : 1);
        factored = bounded_step(f, x, damping);
        for (int a = 0; a < n; a++) gain += f->N * f->g[a] * f->step[a];
        if (gain < (excess < 3 ? enough : fmax(enough, 0.05) * excess)) {
            settled = damping < 1e-6, f->promised = gain;
            break;
        }
        for (int k = 0, h = f->heights_at; k < K; k++, h++)
            farthest = fmax(farthest, f->raised ? hypot(f->step[k] * fmax(1 - x[h], 0.2), f->step[h]) : fabs(f->step[k]));
        double share = farthest > reach ? reach / farthest : 1, deviance = evaluate(f, moved(f, x, share));
        if (deviance < f->deviance) damping = fmax(damping / 10, 1e-12);
        else if (!((deviance = evaluate(f, moved(f, x, share / 3))) < f->deviance)) damping = fmax(damping * 10, 1e-6);
        if (!(current = deviance < f->deviance)) continue;
        memcpy(x, f->trial, sizeof(double) * n);
        f->deviance = deviance, factored = 0;
        linearise(f);
        if (!f->correlated && least_power(f, x) < 0) break;
    }
    if (!current) evaluate(f, x);
    memset(inverse, 0, sizeof(double) * n * n);
    if (!factored && !solve(n, f->F, n, f->g, 1e-12, f->root, f->trial)) return 0;
    dpotri("L", &n, f->root, &n, &failed);
    for (int a = 0; a < n; a++)
        for (int b = a; b < n; b++) inverse[a * n + b] = inverse[b * n + a] = f->root[a * n + b];
    return settled;
}

/* Takes the step that a settled climb had left. It is short enough to need no check, so it is free. */
static void finish(Fit *f, double *x) {
    unpack(f, memcpy(x, moved(f, x, 1), sizeof(double) * f->n));
    f->deviance = fmax(f->deviance - f->promised, 0);
}
