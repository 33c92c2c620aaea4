/* The twin of rank._scored, for noise with no background. */
#pragma once
#include "small.h"

typedef struct {
    int M, left, size, row[MOST_NOISE], column[MOST_NOISE];
    cplx unit[MOST_NOISE]; /* a parameter's derivative is unit e_row e_column', plus its adjoint */
    const cplx *R;
    double snapshots, ridge, base[MOST_ELEMENTS];
} Analysis;

typedef struct {
    double x[MOST_NOISE], strayed[MOST_NOISE], scale[MOST_ELEMENTS], values[MOST_ELEMENTS], deviance, cost;
    cplx W[MOST_ELEMENTS * MOST_ELEMENTS], rows[MOST_ELEMENTS * MOST_ELEMENTS]; /* vectors^H whitener */
} Trial;

static void choose_base(Analysis *a) {
    int M = a->M;
    double least = INFINITY, levels[M], values[M];
    cplx scaled[M * M];
    FOR(frame, 2) {
        FOR(i, M) levels[i] = frame ? creal(a->R[i * M + i]) : 1;
        FOR(i, M) FOR(j, M) scaled[i * M + j] = a->R[i * M + j] / sqrt(levels[i] * levels[j]);
        eigen('N', M, scaled, values);
        double level = mean(a->left, values), unevenness = log(level);
        FOR(i, a->left) unevenness -= log(values[i]) / a->left;
        unevenness = rint(unevenness * 1e9);
        if (frame && !(unevenness < least)) break;
        least = unevenness;
        FOR(i, M) a->base[i] = levels[i] * level;
    }
}

static void try_noise(const Analysis *a, Trial *t) {
    int M = a->M;
    cplx root[M * M], whitener[M * M], half[M * M], white[M * M];
    t->cost = INFINITY;
    FOR(i, M * M) t->W[i] = whitener[i] = 0;
    FOR(i, M) t->W[i * M + i] = a->base[i] * exp(t->x[i]), t->scale[i] = sqrt(creal(t->W[i * M + i]));
    for (int p = M; p < a->size; p++) {
        int i = a->row[p], j = a->column[p];
        t->W[i * M + j] += a->unit[p] * (t->x[p] * t->scale[i] * t->scale[j]);
        t->W[j * M + i] = conj(t->W[i * M + j]);
    }
    FOR(i, M) {
        FOR(j, i + 1) {
            cplx sum = t->W[i * M + j];
            FOR(k, j) sum -= root[i * M + k] * conj(root[j * M + k]);
            if (j == i && !(creal(sum) > 0)) return;
            root[i * M + j] = j == i ? sqrt(creal(sum)) : sum / creal(root[j * M + j]);
        }
        FOR(j, i + 1) {
            cplx sum = j == i;
            for (int k = j; k < i; k++) sum -= root[i * M + k] * whitener[k * M + j];
            whitener[i * M + j] = sum / creal(root[i * M + i]);
        }
    }
    times(M, M, M, whitener, a->R, half);
    times_adjoint(M, M, M, half, whitener, white);
    if (!eigen('V', M, white, t->values)) return;
    times(M, M, M, white, whitener, t->rows);
    t->deviance = 0;
    FOR(i, a->left) {
        double rest = fmax(t->values[i], 1e-12);
        t->deviance += 2 * a->snapshots * (rest - 1 - log(rest));
    }
    double level = mean(M, t->x);
    FOR(p, a->size) t->strayed[p] = t->x[p] - (p < M ? level : 0);
    t->cost = t->deviance + a->ridge * inner(a->size, t->strayed, t->strayed);
}

/* The normal equations, with the ridge. */
static void score(const Analysis *a, const Trial *t, double *F, double *g) {
    int M = a->M, left = a->left, n = a->size;
    double ridge = a->ridge / a->snapshots;
    cplx U[n][left], V[n][left], seen[left * M];
    times(left, M, M, t->rows, t->W, seen);
    FOR(p, n) {
        int i = a->row[p], j = a->column[p];
        g[p] = -ridge * t->strayed[p];
        FOR(l, left) {
            U[p][l] = t->rows[l * M + i] * a->unit[p] * t->scale[i];
            V[p][l] = p < M ? seen[l * M + j] / t->scale[j] : t->rows[l * M + j] * t->scale[j];
            g[p] += 2 * (t->values[l] - 1) * dot(V[p][l], U[p][l]);
        }
        FOR(q, p + 1) {
            cplx vu = 0, uv = 0, vv = 0, uu = 0;
            FOR(l, left) {
                vu += conj(V[p][l]) * U[q][l], uv += conj(V[q][l]) * U[p][l];
                vv += conj(V[p][l]) * V[q][l], uu += conj(U[q][l]) * U[p][l];
            }
            F[p * n + q] = F[q * n + p] = 2 * creal(vu * uv + vv * uu) + ridge * ((p == q) - (p < M ? 1. / M : 0));
        }
    }
}

static int list_entries(Analysis *a, const char *mask) {
    int M = a->M, p = 0;
    for (; p < M; p++) a->row[p] = a->column[p] = p, a->unit[p] = 0.5;
    FOR(part, 2) FOR(i, M) for (int j = i + 1; j < M; j++) if (mask[i * M + j]) {
        if (p == MOST_NOISE) return 0;
        a->row[p] = i, a->column[p] = j, a->unit[p++] = part ? I : 1;
    }
    return a->size = p;
}

/* Fills L, excess and W, and returns the other fields of rank._Factors; None if no noise could be tried. */
static PyObject *factor(PyObject *self, PyObject *args) {
    PyObject *o[6];
    Analysis a;
    int M, rank, steps;
    if (!PyArg_ParseTuple(args, "iiiddOOOOOO", &M, &rank, &steps, &a.ridge, &a.snapshots, o, o + 1, o + 2, o + 3, o + 4, o + 5))
        return NULL;
    if (M > MOST_ELEMENTS || rank < 1 || rank >= M || steps < 1) return too_large();
    Borrowed b = {0};
    a.M = M, a.left = M - rank, a.R = borrow(&b, o[0], 16 * M * M, 0);
    const char *mask = borrow(&b, o[1], M * M, 0);
    const cplx *last = borrow(&b, o[2], 16 * M * M, 0);
    cplx *L = borrow(&b, o[3], 16 * M * rank, 1), *W = borrow(&b, o[5], 16 * M * M, 1);
    double *excess = borrow(&b, o[4], 8 * rank, 1);
    if (b.failed) return give_back(&b), NULL;
    if (!list_entries(&a, mask)) return give_back(&b), too_large();

    int n = a.size;
    double F[n * n], g[n], step[n];
    Trial both[2], *at = both, *next = both + 1, *spare;
    choose_base(&a);
    FOR(p, n) at->x[p] = 0;
    try_noise(&a, at);
    if (last) {
        FOR(p, n) {
            int i = a.row[p], j = a.column[p];
            double level = sqrt(creal(last[i * M + i]) * creal(last[j * M + j]));
            next->x[p] = p < M ? log(level / a.base[i]) : dot(a.unit[p], last[i * M + j]) / level;
        }
        try_noise(&a, next);
        if (next->cost < at->cost) spare = at, at = next, next = spare;
    }
    if (!isfinite(at->cost)) return give_back(&b), Py_BuildValue("");
    FOR(count, steps) {
        score(&a, at, F, g);
        if (a.snapshots * solved(n, F, g, step) < 0.5 + 0.02 * at->deviance) break;
        double longest = 1, shares[] = {1, 0.3, 0.05};
        FOR(p, n) longest = fmax(longest, fabs(step[p]));
        FOR(k, 3) {
            FOR(p, n) next->x[p] = at->x[p] + shares[k] * step[p] / longest;
            try_noise(&a, next);
            if (next->cost < at->cost) break;
        }
        if (!(next->cost < at->cost)) break;
        spare = at, at = next, next = spare;
    }

    memcpy(W, at->W, 16 * M * M);
    FOR(k, rank) {
        cplx column[M];
        excess[k] = fmax(at->values[M - 1 - k] - 1, 1e-9);
        times_adjoint(M, M, 1, W, at->rows + (M - 1 - k) * M, column);
        FOR(i, M) L[i * rank + k] = column[i] * sqrt(excess[k]);
    }
    double inverse[n * n], spread[M * M], levels[M], variance = 0;
    damped_inverse(n, F, inverse);
    FOR(i, M) FOR(j, M) spread[i * M + j] = inverse[i * n + j];
    FOR(i, M) levels[i] = log(creal(W[i * M + i])), variance += spread[i * M + i] / M;
    double level = mean(M, levels);
    FOR(i, M) levels[i] -= level;
    give_back(&b);
    return Py_BuildValue("dddd", at->values[a.left - 1], at->deviance, solved(M, spread, levels, step), variance);
}
