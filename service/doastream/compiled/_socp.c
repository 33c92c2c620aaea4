/* The active set of solvers/socp.py, which states the program and the closed form on a support.
 *
 * Where NumPy must hand whole working sets to NNLS, this moves one atom at a time, as Lawson and Hanson do,
 * and keeps the support's QR factors up to date. Between products with the whole dictionary it prices only
 * the peaks of the last product and the support's neighbours.
 */
#include "bridge.h"

#define VIOLATION 1e-9
#define ROUNDING 1e-15
#define DEPENDENT 1e-13

typedef struct {
    const double *atoms, *y;
    const Py_ssize_t *nearby;
    int points, rows, nearby_count, capacity;
    double lam, leftover;
    /* The support's k atoms are Q R. Both are stored by columns, and R's are `capacity` apart. */
    int k, *support;
    double *power, *Q, *R, *v, *z, *move, *residual, tau;
    int *wanted, wanted_count, *priced, pricings;
    double *pull;
} Fit;

static inline double inner(const double *a, const double *b, int n) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

static inline void add_multiple(double *restrict to, double factor, const double *restrict from, int n) {
    for (int i = 0; i < n; i++) to[i] += factor * from[i];
}

static inline const double *atom(const Fit *f, int point) { return f->atoms + (size_t)point * f->rows; }
static inline double *q_column(const Fit *f, int j) { return f->Q + (size_t)j * f->rows; }
static inline double *r_column(const Fit *f, int j) { return f->R + (size_t)j * f->capacity; }

/* Takes Q's span out of x, and notes its coordinates. The second pass removes the first one's rounding. */
static void project_out(const Fit *f, double *x, double *coordinates) {
    memset(coordinates, 0, f->k * sizeof(double));
    for (int pass = 0; pass < 2; pass++)
        for (int j = 0; j < f->k; j++) {
            double share = inner(q_column(f, j), x, f->rows);
            add_multiple(x, -share, q_column(f, j), f->rows);
            coordinates[j] += share;
        }
}

/* An atom that the others span gets a zero on R's diagonal. Returns whether it is independent. */
static int admit(Fit *f, int point, double power) {
    double *q = q_column(f, f->k), *r = r_column(f, f->k);
    memcpy(q, atom(f, point), f->rows * sizeof(double));
    project_out(f, q, r);
    double length = sqrt(inner(q, q, f->rows));
    int independent = length > DEPENDENT && f->k < f->rows;
    double factor = independent ? 1 / length : 0;
    for (int i = 0; i < f->rows; i++) q[i] *= factor;
    r[f->k] = independent ? length : 0;
    f->support[f->k] = point;
    f->power[f->k++] = power;
    return independent;
}

static inline void rotate(double *a, double *b, double c, double s) {
    double first = c * *a + s * *b;
    *b = c * *b - s * *a;
    *a = first;
}

static void dismiss(Fit *f, int place) {
    f->k--;
    for (int j = place; j < f->k; j++) {
        f->support[j] = f->support[j + 1];
        f->power[j] = f->power[j + 1];
        memcpy(r_column(f, j), r_column(f, j + 1), (j + 2) * sizeof(double));
    }
    for (int j = place; j < f->k; j++) {
        double a = r_column(f, j)[j], b = r_column(f, j)[j + 1], length = sqrt(a * a + b * b);
        if (b == 0) continue;
        double c = a / length, s = b / length, *upper = q_column(f, j), *lower = q_column(f, j + 1);
        for (int l = j; l < f->k; l++) rotate(r_column(f, l) + j, r_column(f, l) + j + 1, c, s);
        for (int i = 0; i < f->rows; i++) rotate(upper + i, lower + i, c, s);
    }
}

static void back_substitute(const Fit *f, double *x, int k) {
    for (int j = k - 1; j >= 0; j--) {
        x[j] /= r_column(f, j)[j];
        add_multiple(x, -x[j], r_column(f, j), j);
    }
}

/* Sets `move` to the way to the support's stationary point, and returns 1. If there is none, `move` is a
 * direction of endless descent, and the result is infinite. */
static double aim(Fit *f) {
    int k = f->k;
    if (k && r_column(f, k - 1)[k - 1] == 0) {
        for (int j = 0; j < k - 1; j++) f->move[j] = -r_column(f, k - 1)[j];
        back_substitute(f, f->move, k - 1);
        f->move[k - 1] = 1;
        return INFINITY;
    }
    for (int j = 0; j < k; j++) f->v[j] = (1 - inner(r_column(f, j), f->v, j)) / r_column(f, j)[j];
    double room = f->lam * f->lam - inner(f->v, f->v, k);
    if (!(room > 0)) {
        for (int j = 0; j < k; j++) f->move[j] = -f->v[j];
        back_substitute(f, f->move, k);
        return INFINITY;
    }
    memcpy(f->residual, f->y, f->rows * sizeof(double));
    project_out(f, f->residual, f->z);
    f->tau = sqrt((f->leftover + inner(f->residual, f->residual, f->rows)) / room);
    for (int j = 0; j < k; j++) f->move[j] = f->z[j] - f->tau * f->v[j];
    back_substitute(f, f->move, k);
    for (int j = 0; j < k; j++) f->move[j] -= f->power[j];
    return 1;
}

/* Descends to a stationary point, and dismisses each atom whose power reaches zero on the way. */
static void settle(Fit *f) {
    for (;;) {
        double reach = aim(f);
        int blocking = -1;
        for (int j = 0; j < f->k; j++)
            if (f->move[j] < 0 && f->power[j] <= -reach * f->move[j]) {
                reach = f->power[j] / -f->move[j];
                blocking = j;
            }
        if (isinf(reach)) { /* only rounding leaves a descent unblocked */
            dismiss(f, f->k - 1);
            continue;
        }
        for (int j = 0; j < f->k; j++) f->power[j] = clip(f->power[j] + reach * f->move[j], 0, INFINITY);
        if (blocking < 0) break;
        dismiss(f, blocking);
    }
    for (int j = 0; j < f->k; j++) add_multiple(f->residual, f->tau * f->v[j], q_column(f, j), f->rows);
}

static inline double threshold(const Fit *f) { return f->tau * (1 + VIOLATION) + ROUNDING; }

static inline void price(Fit *f, int point, int *best, double *strongest) {
    if (f->priced[point] == f->pricings) return;
    f->priced[point] = f->pricings;
    double pull = inner(atom(f, point), f->residual, f->rows);
    if (pull > *strongest) *strongest = pull, *best = point;
}

/* The wanted or neighbouring point that pulls hardest, or -1 if none pulls harder than tau. */
static int entering(Fit *f) {
    int best = -1;
    double strongest = threshold(f);
    f->pricings++;
    for (int j = 0; j < f->k; j++) f->priced[f->support[j]] = f->pricings;
    for (int j = 0; j < f->wanted_count; j++) price(f, f->wanted[j], &best, &strongest);
    for (int j = 0; j < f->k; j++)
        for (int n = 0; n < f->nearby_count; n++) {
            int point = f->support[j] + (int)f->nearby[n];
            if (point >= 0 && point < f->points) price(f, point, &best, &strongest);
        }
    return best;
}

/* Returns whether any point came to stay. */
static int improve(Fit *f) {
    int steps = 0;
    for (int point; steps < 30 * f->capacity && (point = entering(f)) >= 0; steps++) {
        admit(f, point, 0);
        settle(f);
        if (!f->k || f->support[f->k - 1] != point) break;
    }
    return steps > 0;
}

/* One product with the whole dictionary. Notes the peaks above tau as wanted, and returns the strongest pull. */
static double scan(Fit *f) {
    int step = 1, last = f->points - 1;
    double one = 1, zero = 0, strongest = f->tau, level = f->tau * (1 + VIOLATION), *pull = f->pull;
    dgemv("T", &f->rows, &f->points, &one, (double *)f->atoms, &f->rows, f->residual, &step, &zero, pull, &step);
    f->wanted_count = 0;
    for (int i = 0; i <= last; i++)
        if (pull[i] > level && (i == 0 || pull[i] >= pull[i - 1]) && (i == last || pull[i] >= pull[i + 1])) {
            f->wanted[f->wanted_count++] = i;
            if (pull[i] > strongest) strongest = pull[i];
        }
    return strongest;
}

/* From the k points and powers in `support` and `power`. Returns the relative duality gap. */
static double descend(Fit *f, int max_rounds, int *rounds) {
    int given = f->k;
    f->k = 0;
    for (int j = 0; j < given; j++)
        if (!admit(f, f->support[j], f->power[j])) f->k--;
    settle(f);
    if (!f->k) scan(f);
    double strongest;
    for (*rounds = 1;; ++*rounds) {
        int moved = improve(f);
        strongest = scan(f);
        if (!f->wanted_count) return 0;
        if (*rounds >= max_rounds || (!moved && *rounds > 1)) break;
    }
    double norm = sqrt(inner(f->residual, f->residual, f->rows) + f->leftover), primal = f->lam * norm;
    for (int j = 0; j < f->k; j++) primal += f->power[j];
    return 1 - (inner(f->residual, f->y, f->rows) + f->leftover) / fmax(strongest, norm / f->lam) / primal;
}

static int allocate(Fit *f) {
    size_t most = f->capacity, doubles = most * (f->rows + most + 3) + f->points;
    if (!(f->Q = malloc(doubles * sizeof(double) + (2 * (size_t)f->points + most) * sizeof(int)))) return 0;
    f->R = f->Q + most * f->rows;
    f->v = f->R + most * most;
    f->z = f->v + most;
    f->move = f->z + most;
    f->pull = f->move + most;
    f->support = (int *)(f->pull + f->points);
    f->wanted = f->support + most;
    f->priced = memset(f->wanted + f->points, 0, f->points * sizeof(int));
    return 1;
}

static PyObject *py_descend(PyObject *self, PyObject *args) {
    PyObject *atoms, *nearby, *y, *support_array, *power, *residual, *result = NULL;
    Fit f = {0};
    int max_rounds, rounds;
    if (!PyArg_ParseTuple(args, "OiiOidiOdiOOO", &atoms, &f.points, &f.rows, &nearby, &f.nearby_count, &f.lam,
                          &max_rounds, &y, &f.leftover, &f.k, &support_array, &power, &residual))
        return NULL;
    f.capacity = (f.rows < f.points ? f.rows : f.points) + 1;
    Borrowed all = {0};
    f.atoms = READ(&all, atoms, double, (size_t)f.points * f.rows);
    f.nearby = READ(&all, nearby, Py_ssize_t, f.nearby_count);
    f.y = READ(&all, y, double, f.rows);
    f.power = WRITE(&all, power, double, f.capacity);
    f.residual = WRITE(&all, residual, double, f.rows);
    Py_ssize_t *support = WRITE(&all, support_array, Py_ssize_t, f.capacity);
    if (!all.failed && !allocate(&f)) PyErr_NoMemory();
    if (f.Q) {
        double gap;
        for (int j = 0; j < f.k; j++) f.support[j] = (int)support[j];
        Py_BEGIN_ALLOW_THREADS
        gap = descend(&f, max_rounds, &rounds);
        Py_END_ALLOW_THREADS
        for (int j = 0; j < f.k; j++) support[j] = f.support[j];
        result = Py_BuildValue("idid", f.k, f.tau, rounds, gap);
    }
    free(f.Q);
    give_back(&all);
    return result;
}

static PyMethodDef methods[] = {{"descend", py_descend, METH_VARARGS, NULL}, {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_socp", NULL, -1, methods};
PyMODINIT_FUNC PyInit__socp(void) { return create_module(&definition); }
