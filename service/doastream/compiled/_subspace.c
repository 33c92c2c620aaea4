/* The twins of the inner loops in estimation/auto/subspace/. Matrices here are row-major, as NumPy's are. */
#include "subspace/bent.h"
#include "subspace/factors.h"
#include "subspace/target.h"

static PyMethodDef methods[] = {
    {"factor", factor, METH_VARARGS, NULL},
    {"aim", aim, METH_VARARGS, NULL},
    {"climb", climb, METH_VARARGS, NULL},
    {"nulls", nulls, METH_VARARGS, NULL},
    {0},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_subspace", NULL, -1, methods};
PyMODINIT_FUNC PyInit__subspace(void) { return create_module(&definition); }
