/* The arrays that W RVEs are solved in, carved out of one buffer that Python owns. */

#define BLOCK (NB * NB) /* NB unknowns per node */

typedef struct {
  vec z[NZ];
  vec mean[LAW_SIZE];     /* the law's outputs, averaged over the cell */
  vec surface, potential; /* mean crack energy; all that is minimised */
  vec *x, *lower, *start, *step;
  vec *residual, *matrix;
  vec *coupling;    /* size x NZ: the residual's derivative in z */
  vec *sensitivity; /* size x NZ: the inverse matrix times the coupling */
  mask *free;
  pack *strain, *law;      /* at the points of one group */
  vec *factor, *scratch;   /* the linear solver's */
  vec shift;               /* of the diagonal, relative to Problem.diagonal */
  mask unsolved;           /* the lanes in which krylov.h missed its goal, in this iteration */
  int repaired;            /* whether frontal.h had to change pivots */
  int local;               /* whether all but the nodes `inside` are left out; see window.h */
  char *inside;
  vec *local_start, *local_step;
} Work;

static long factor_size(const Problem *p);
static long scratch_size(const Problem *p);

static long carve(const Problem *p, Work *w, void *buffer) {
  vec *base = (vec *)(((uintptr_t)buffer + 63) & ~(uintptr_t)63);
  long used = 0;
#define TAKE(field, count) w->field = (void *)(base + used), used += ((count) + PACK - 1) / PACK * PACK
  TAKE(x, p->size), TAKE(lower, p->size), TAKE(start, p->size), TAKE(step, p->size);
  TAKE(residual, p->size), TAKE(matrix, p->blocks * BLOCK), TAKE(free, p->size);
  TAKE(coupling, p->size * NZ), TAKE(sensitivity, p->size * NZ);
  TAKE(strain, p->max_points * NZ * PACK / W), TAKE(law, p->max_points * LAW_SIZE * PACK / W);
  TAKE(inside, SINGLE * p->size / sizeof(vec) + 1);
  TAKE(local_start, SINGLE * p->size), TAKE(local_step, SINGLE * p->size);
  TAKE(factor, factor_size(p)), TAKE(scratch, scratch_size(p));
  return used * sizeof(vec) + 64;
}

long workspace_bytes(const Problem *p) {
  Work w;
  return carve(p, &w, 0);
}

/* The law of group g, at its strains. */
INLINE void evaluate_law(const Problem *p, Work *w, long g, long points, int tangent) {
  p->law[p->phase[g]](p->constants[p->phase[g]], points, w->strain, w->law, tangent);
}
