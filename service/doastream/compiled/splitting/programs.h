/* The twins of Completion's step in solvers/low_rank.py, and of the sparse fit without a support. */
#pragma once
#include "proximal.h"

#define LEAST_RIDGE 1e-9

static void completion_step(int n, const cplx *R, const cplx *kept, double shift, double radius, const cplx *w,
                            cplx *L, cplx *y, cplx *move, Scratch s) {
    memcpy(L, w, sizeof(cplx) * n * n);
    for (int i = 0; i < n; i++) L[i * n + i] -= shift;
    positive_part(n, L, L, s);
    for (int i = 0; i < n * n; i++) y[i] = (R[i] - 2 * L[i] + w[i]) * creal(kept[i]);
    double size = sqrt(squared_norm(y, n * n)), factor = size > radius ? radius / size : 1;
    for (int i = 0; i < n * n; i++) move[i] = L[i] - w[i] + (y[i] *= factor);
}

/* The reweighted least squares of solvers/first_guess.py: F of n x M, and the weights that gave it. */
static void reweight(int M, int n, const cplx *A, const cplx *root, int rounds, double ridge, cplx *F, double *size,
                     Scratch s) {
    cplx *weighted = TAKE(&s, cplx, M * n), *C = TAKE(&s, cplx, M * M), *X = TAKE(&s, cplx, M * M);
    for (int j = 0; j < n; j++) size[j] = 1.0 / n;
    for (int round = 0; round < rounds; round++) {
        for (int j = 0; round && j < n; j++) size[j] *= sqrt(squared_norm(F + j * M, M));
        for (int i = 0; i < M; i++)
            for (int j = 0; j < n; j++) weighted[i * n + j] = A[i * n + j] * size[j];
        product(M, M, n, weighted, 'N', A, 'C', C);
        for (int i = 0; i < M; i++) C[i * M + i] += ridge;
        solve_definite(M, M, C, memcpy(X, root, sizeof(cplx) * M * M));
        product(n, M, M, A, 'C', X, 'N', F);
    }
}

/* The arrays of a ScaledFit and its MisfitStep, under the same names. */
typedef struct {
    int M, n;
    double lam, rho;
    const cplx *T, *A, *U, *target;
    const cplxf *Vh;
    const double *gain;
    const float *weight, *limit;
    cplx *y;
    cplxf *z, *cone, *Q, *basis;
} Scaled;

/* Divides y by curvature + ridge, for the least ridge that holds it to the radius. */
static void within_radius(const Scaled *p, double *ridge) {
    int count = p->M * p->M;
    double radius = p->lam / p->rho, excess = 0, used = *ridge;
    for (int round = 0; round < 50; round++) {
        double total = 0, slope = 0;
        used = *ridge;
#pragma omp simd reduction(+ : total, slope)
        for (int i = 0; i < count; i++) {
            double inverse = 1 / (p->gain[i] * p->gain[i] / 2 + used), share = norm2(p->y[i]) * inverse * inverse;
            total += share, slope += share * inverse;
        }
        excess = sqrt(total) / radius - 1;
        if (fabs(excess) < 1e-5 || total == 0 || (excess < 0 && used == LEAST_RIDGE)) break;
        *ridge = fmax(fmax(used + excess * total / fmax(slope, 1e-300), used / 100), LEAST_RIDGE);
    }
    double shrink = excess > 0 ? 1 / (1 + excess) : 1;
    for (int i = 0; i < count; i++) p->y[i] *= shrink / (p->gain[i] * p->gain[i] / 2 + used);
}

static void misfit_step(const Scaled *p, const cplxf *Q, double *ridge, cplxf *out, Scratch s) {
    int M = p->M, n = p->n;
    cplxf *half = TAKE(&s, cplxf, M * n), *small = TAKE(&s, cplxf, M * M);
    productf(M, n, n, p->Vh, 'N', Q, 'N', half);
    productf(M, M, n, half, 'N', p->Vh, 'C', small);
    for (int i = 0; i < M; i++)
        for (int j = 0; j < M; j++) {
            int at = i * M + j, mirror = j * M + i;
            cplx fitted = (cplx)small[at] + conj(small[mirror]);
            p->y[at] = (p->target[at] + conj(p->target[mirror]) - p->gain[at] * fitted) / 2;
        }
    within_radius(p, ridge);
    for (int i = 0; i < M * M; i++) small[i] = p->gain[i] / 2 * p->y[i];
    productf(M, n, M, small, 'N', p->Vh, 'N', half);
    productf(n, n, M, p->Vh, 'C', half, 'N', out);
}

static void clip_moduli(int count, const float *restrict x, const float *restrict limit, float *restrict out) {
    for (int i = 0; i < count; i++) {
        float size = sqrtf(x[2 * i] * x[2 * i] + x[2 * i + 1] * x[2 * i + 1]);
        float factor = limit[i] / (size > limit[i] ? size : limit[i]);
        out[2 * i] = factor * x[2 * i], out[2 * i + 1] = factor * x[2 * i + 1];
    }
}

static void fit_step(const Scaled *p, const cplxf *w, int *followed, double *ridge, cplxf *move, Scratch s) {
    int n = p->n, count = n * n;
    memcpy(p->cone, w + count, sizeof(cplxf) * count);
    clip_moduli(count, (const float *)w, p->limit, (float *)p->z);
    for (int i = 0; i < n; i++) p->z[i * n + i] = p->limit[i * n + i];
    *followed = follow_positive_part(n, p->cone, p->basis, *followed, p->Q, s);
    if (*followed < 0) return;
    const float *sparse = (const float *)w, *cone = (float *)p->cone, *Q = (float *)p->Q, *z = (float *)p->z;
    float *restrict first = (float *)move, *restrict second = (float *)(move + count);
    for (int i = 0; i < 2 * count; i++) first[i] = (sparse[i] - cone[i]) * 0.5f + Q[i] - z[i];
    misfit_step(p, (cplxf *)first, ridge, (cplxf *)second, s);
    for (int i = 0; i < 2 * count; i++) {
        float mean = first[i] + second[i];
        first[i] = mean + z[i] - sparse[i], second[i] = mean - Q[i];
    }
}

static double fit_objective(const Scaled *p, Scratch s) {
    int M = p->M, n = p->n;
    cplx *P = TAKE(&s, cplx, n * n), *half = TAKE(&s, cplx, M * n), *X = TAKE(&s, cplx, M * M);
    double penalty = 0;
#pragma omp simd reduction(+ : penalty)
    for (int i = 0; i < n * n; i++) {
        double re = crealf(p->Q[i]) * p->weight[i], im = cimagf(p->Q[i]) * p->weight[i];
        ((double *)P)[2 * i] = re, ((double *)P)[2 * i + 1] = im;
        penalty += sqrt(re * re + im * im);
    }
    product(M, n, n, p->A, 'N', P, 'N', half);
    product(M, M, n, half, 'N', p->A, 'C', X);
    for (int i = 0; i < M * M; i++) X[i] -= p->T[i];
    return penalty + p->lam * sqrt(squared_norm(X, M * M));
}

static int fit_proves(const Scaled *p, double bound, Scratch s) {
    int M = p->M, n = p->n;
    double reach = 0;
    for (int i = 0; i < M * M; i++) reach += p->rho * dot(p->y[i], p->target[i]) / bound;
    if (!(reach >= 1)) return 0;
    cplx *seen = TAKE(&s, cplx, M * n), *half = TAKE(&s, cplx, M * n), *G = TAKE(&s, cplx, n * n);
    product(M, n, M, p->U, 'C', p->A, 'N', seen);
    product(M, n, M, p->y, 'N', seen, 'N', half);
    product(n, n, M, seen, 'C', half, 'N', G);
    for (int i = 0; i < n; i++) { /* Z - G, in the triangle that is factored */
        G[i * n + i] = reach - p->rho * G[i * n + i];
        for (int at = i * n + i + 1; at < (i + 1) * n; at++) {
            cplx g = p->rho * G[at], Z = g + (p->Q[at] - p->cone[at]) / p->limit[at];
            G[at] = (norm2(Z) > reach * reach ? Z * (reach / sqrt(norm2(Z))) : Z) - g;
        }
    }
    return definite_with(n, G, 1e-6);
}
