/* Elements of the part, one in each lane: from the unknowns at their NN nodes to z at their NQ
 * points, and from the responses there to forces and the matrix. A node has NB unknowns. */
#include "blocks.h"
#include "spectrum.h"

/* From UFL: density(constants, (s, |grad s|^2, length), out), which gives the crack density, its
 * two derivatives in s, and its derivative in the square of the gradient; and
 * weakened(constants, (s, weakening), out), the s that a material sees, with its two derivatives.
 */
#include "generated.h"

enum { CRACKS = NB > DIM, HEATED = NZ > DD + 1 };
enum { OWN_SHAPES = NN == (DIM + 1) * (DIM + 2) / 2 }; /* the phase field of a quadratic simplex */

typedef struct {
  long used, element[W], first[W]; /* `first` is the row of each lane's first point in tables */
  const int *nodes[W];
  vec x[NN][NB], gc, cracks; /* the last is 1 or 0 */
  vec volume[NQ], gradient[NQ][NN][DIM];
  vec z[NQ][NZ], response[NQ][POINT_SIZE];
  /* Of the phase field: each shape function, its gradient, and that times the anisotropy. */
  vec value[NQ][NN], own_slope[NQ][NN][DIM], own_turned[NQ][NN][DIM];
  vec (*slope)[NN][DIM], (*turned)[NN][DIM];
  vec s[NQ], seen[NQ][3], density[NQ][4], steepness[NQ][DIM];
} Batch;

/* Lanes without an element repeat the first. */
#define GATHER(target, entry)                                                                      \
  FOR(l, W) (target)[l] = (entry)

INLINE vec invert(const vec *J, vec *inverse) {
  const vec size = determinant(J), scale = 1 / size;
#if DIM == 2
  inverse[0] = J[3] * scale, inverse[1] = -J[1] * scale;
  inverse[2] = -J[2] * scale, inverse[3] = J[0] * scale;
#else
  UNROLL(i, 3)
    UNROLL(j, 3) {
      const int a = (i + 1) % 3, b = (i + 2) % 3, c = (j + 1) % 3, d = (j + 2) % 3;
      inverse[j * 3 + i] = (J[a * 3 + c] * J[b * 3 + d] - J[a * 3 + d] * J[b * 3 + c]) * scale;
    }
#endif
  return vabs(size);
}

INLINE void map_gradients(const double *table, const vec *inverse, vec gradient[NN][DIM]) {
  FOR(a, NN)
    UNROLL(j, DIM) {
      vec sum = ZERO;
      UNROLL(k, DIM) sum += table[a * (DIM + 1) + k] * inverse[k * DIM + j];
      gradient[a][j] = sum;
    }
}

static void load(const Elements *mesh, const Pass *pass, long first, Batch *b) {
  vec X[NN][DIM], inverse[DD], size = ZERO;
  b->used = pass->count - first < W ? pass->count - first : W;
  FOR(l, W) {
    const long k = first + (l < b->used ? l : 0);
    b->element[l] = pass->elements[k], b->first[l] = pass->places[k] * NQ;
    const int *nodes = b->nodes[l] = mesh->nodes + b->element[l] * NN;
    const double *origin = mesh->positions + (long)nodes[0] * DIM;
    b->gc[l] = mesh->gc[b->element[l]], b->cracks[l] = b->gc[l] > 0;
    FOR(a, NN) {
      UNROLL(i, DIM) X[a][i][l] = mesh->positions[(long)nodes[a] * DIM + i] - origin[i];
      UNROLL(i, NB) b->x[a][i][l] = pass->x[(long)nodes[a] * NB + i];
    }
  }
  FOR(q, NQ) {
    const double *shape = mesh->shape + q * NN * (DIM + 1);
    const double *phase = mesh->phase_shape + q * NN * (DIM + 1);
    if (!q || NN > DIM + 1) {
      vec J[DD] = {0};
      FOR(a, NN)
        UNROLL(k, DD) J[k] += X[a][k / DIM] * shape[a * (DIM + 1) + k % DIM];
      size = invert(J, inverse);
    }
    b->volume[q] = size * mesh->weights[q];
    map_gradients(shape, inverse, b->gradient[q]);
    vec z[NZ] = {0};
    FOR(a, NN)
      UNROLL(k, DD) z[k] += b->x[a][k / DIM] * b->gradient[q][a][k % DIM];
    if (HEATED && pass->temperature) GATHER(z[DD], pass->temperature[b->first[l] + q]);
    if (CRACKS) {
      if (OWN_SHAPES) map_gradients(phase, inverse, b->own_slope[q]);
      FOR(a, NN) {
        b->value[q][a] = b->cracks * phase[a * (DIM + 1) + DIM];
        z[S] += b->value[q][a] * b->x[a][NB - 1];
      }
      vec x[2] = {b->s[q] = z[S], ZERO};
      if (mesh->weakening) {
        GATHER(x[1], mesh->weakening[b->element[l]]);
        weakened(mesh->numbers, x, b->seen[q]);
        z[S] = b->seen[q][0];
      }
    }
    UNROLL(k, NZ) b->z[q][k] = z[k] + identity(k);
  }
}

/* Fill in the crack density, and its gradient term, both times the volume. */
static void crack(const Elements *mesh, Batch *b) {
  vec A[DD] = {0}, length = ZERO;
  GATHER(length, mesh->length[b->element[l]]);
  FOR(k, mesh->anisotropy ? DD : 0) GATHER(A[k], mesh->anisotropy[b->element[l] * DD + k]);
  FOR(q, NQ) {
    vec gradient[DIM] = {0}, turned[DIM] = {0}, x[3] = {b->s[q], ZERO, length};
    FOR(a, NN)
      UNROLL(i, DIM) {
        if (mesh->anisotropy) {
          b->own_turned[q][a][i] = ZERO;
          UNROLL(j, DIM) b->own_turned[q][a][i] += A[i * DIM + j] * b->slope[q][a][j];
        }
        gradient[i] += b->slope[q][a][i] * b->x[a][NB - 1];
      }
    UNROLL(i, DIM) {
      turned[i] = mesh->anisotropy ? ZERO : gradient[i];
      FOR(j, mesh->anisotropy ? DIM : 0) turned[i] += A[i * DIM + j] * gradient[j];
    }
    UNROLL(i, DIM) x[1] += gradient[i] * turned[i];
    density(mesh->numbers, x, b->density[q]);
    UNROLL(k, 4) b->density[q][k] *= b->volume[q];
    UNROLL(i, DIM) b->steepness[q][i] = 2 * b->density[q][3] * turned[i];
  }
}

/* What a law that iterates has last given to a batch. It starts with zeros. */
typedef struct {
  char z[NQ * sizeof(vec[NZ])], response[NQ][sizeof(vec[LAW_SIZE])];
} Memo;

static void respond(const Pass *pass, long first, Batch *b) {
  const int tangent = pass->matrix || (pass->answers && pass->stride > TANGENT);
  const long last = tangent ? LAW_SIZE : TANGENT;
  if (pass->law) {
    const History none = {0};
    Memo *memo = pass->memo ? (Memo *)pass->memo + first / W : 0;
    int uniform = NN == DIM + 1; /* a linear simplex is, until it is damaged */
    for (long q = 1; uniform && q < NQ; q++) uniform = !memcmp(b->z[0], b->z[q], sizeof b->z[0]);
    const long count = uniform ? 1 : NQ;
    if (memo && !memcmp(memo->z, b->z, sizeof b->z)) {
      FOR(q, count) memcpy(b->response[q], memo->response[q], last * sizeof(vec));
    } else {
      pass->law(pass->constants, count, b->z, b->response, tangent || memo, &none);
      if (memo) memcpy(memo->z, b->z, sizeof b->z);
      FOR(q, memo ? count : 0) memcpy(memo->response[q], b->response[q], sizeof memo->response[q]);
    }
    FOR(q, NQ - count) memcpy(b->response[q + 1], b->response[0], last * sizeof(vec));
  } else if (pass->responses) {
    FOR(l, W)
      FOR(q, NQ)
        FOR(k, last) b->response[q][k][l] = pass->responses[(b->first[l] + q) * pass->stride + k];
  } else {
    FOR(q, NQ) memset(b->response[q], 0, last * sizeof(vec));
  }
}

/* From the derivatives in the s that a material has seen, to those in the phase field. */
static void unweaken(const Pass *pass, Batch *b) {
  FOR(q, NQ) {
    vec *flux = b->response[q] + FLUX, *T = b->response[q] + TANGENT;
    FOR(k, pass->matrix ? NZ : 0) T[k * NZ + S] *= b->seen[q][1], T[S * NZ + k] *= b->seen[q][1];
    if (pass->matrix) T[S * NZ + S] += flux[S] * b->seen[q][2];
    flux[S] *= b->seen[q][1];
  }
}

/* Add the nodal forces of a flux at one point, which has been multiplied by its volume. */
INLINE void add_forces(const Batch *b, long q, const vec *flux, vec force[NN][NB]) {
  FOR(a, NN) {
    UNROLL(k, DD) force[a][k / DIM] += flux[k] * b->gradient[q][a][k % DIM];
    if (CRACKS) force[a][NB - 1] += flux[S] * b->value[q][a];
  }
}

static void assemble_force(const Pass *pass, const Batch *b) {
  const vec gc = pass->toughening * b->gc;
  vec force[NN][NB] = {0}, flux[NZ];
  FOR(q, NQ) {
    UNROLL(k, NZ) flux[k] = b->volume[q] * b->response[q][FLUX + k];
    if (CRACKS) flux[S] += gc * b->density[q][1];
    add_forces(b, q, flux, force);
    FOR(a, CRACKS ? NN : 0)
      UNROLL(i, DIM) force[a][NB - 1] += gc * b->steepness[q][i] * b->slope[q][a][i];
  }
  FOR(l, b->used)
    FOR(a, NN)
      UNROLL(i, NB) pass->force[(long)b->nodes[l][a] * NB + i] += force[a][i][l];
}

/* A point's stress bounds how far finite strain bends its energy down. */
static void add_viscosity(const Pass *pass, Batch *b) {
  vec modulus = ZERO;
  GATHER(modulus, pass->moduli[b->element[l]]);
  FOR(q, NQ) {
    vec *response = b->response[q], square = ZERO, damage = ZERO;
    UNROLL(k, DD) square += response[FLUX + k] * response[FLUX + k];
    if (!pass->law) GATHER(damage, pass->responses[(b->first[l] + q) * pass->stride + MAX_DAMAGE]);
    damage += b->z[q][S], damage *= damage;
    const vec viscosity = pass->viscosity * (vsqrt(square) + damage * damage * modulus);
    UNROLL(k, DD) response[TANGENT + k * NZ + k] += viscosity;
  }
}

/* A block between two nodes, in each lane. */
INLINE void add_block(const Blocks *A, const Batch *b, const int *first, const int *second,
                      int same, vec K[NB][NB]) {
  FOR(l, b->used) {
    const int i = first[l], j = second[l];
    if (i < 0 || j < 0) continue;
    const int upright = precedes(A, i, j);
    double *restrict block =
        A->values + BB * find(A->start, A->column, upright ? i : j, upright ? j : i);
    if (upright)
      UNROLL(m, NB)
        UNROLL(n, NB) block[m * NB + n] += K[m][n][l];
    if (!upright || (i == j && !same))
      UNROLL(m, NB)
        UNROLL(n, NB) block[m * NB + n] += K[n][m][l];
  }
}

/* The changes of the flux, and of the crack's gradient term, with the unknowns of one node. */
typedef struct {
  vec flux[NQ][NZ][NB], steepness[NQ][DIM];
} Changes;

INLINE void find_changes(const Batch *b, vec gc, long c, Changes *restrict of) {
  FOR(q, NQ) {
    const vec *T = b->response[q] + TANGENT, value = CRACKS ? b->value[q][c] : ZERO;
    const vec weighted = b->volume[q] * value;
    vec gradient[DIM];
    UNROLL(j, DIM) gradient[j] = b->volume[q] * b->gradient[q][c][j];
    UNROLL(m, NZ) {
      UNROLL(i, DIM) {
        vec sum = T[m * NZ + i * DIM] * gradient[0];
        UNROLL(j, DIM - 1) sum += T[m * NZ + i * DIM + j + 1] * gradient[j + 1];
        of->flux[q][m][i] = sum;
      }
      if (CRACKS) of->flux[q][m][NB - 1] = T[m * NZ + S] * weighted;
    }
    if (!CRACKS) continue;
    of->flux[q][S][NB - 1] += gc * b->density[q][2] * value;
    UNROLL(i, DIM) of->steepness[q][i] = 2 * gc * b->density[q][3] * b->turned[q][c][i];
  }
}

/* Their work on `count` nodes from `a` on. Two nodes share each load, and fit the registers. */
INLINE void find_blocks(const Batch *b, const Changes *of, long a, const int count,
                        vec K[2][NB][NB]) {
  FOR(i, NB) {
    vec sum[2][NB] = {0};
    FOR(q, i < DIM ? NQ : 0)
      UNROLL(j, DIM)
        UNROLL(k, count)
          UNROLL(n, NB) sum[k][n] += b->gradient[q][a + k][j] * of->flux[q][i * DIM + j][n];
    FOR(q, i < DIM ? 0 : NQ)
      UNROLL(k, count) {
        UNROLL(n, NB) sum[k][n] += b->value[q][a + k] * of->flux[q][S][n];
        UNROLL(j, DIM) sum[k][NB - 1] += b->slope[q][a + k][j] * of->steepness[q][j];
      }
    UNROLL(k, count)
      UNROLL(n, NB) K[k][i][n] = sum[k][n];
  }
}

static void assemble_matrix(const Elements *mesh, const Pass *pass, Batch *b) {
  vec dyad[2][NN][NB];
  if (pass->viscosity) add_viscosity(pass, b);
  FOR(k, pass->dyads ? 2 : 0) {
    memset(dyad[k], 0, sizeof dyad[k]);
    FOR(q, NQ) {
      vec flux[NZ] = {0};
      FOR(m, NZ)
        GATHER(flux[m], b->volume[q][l] * pass->dyads[((b->first[l] + q) * 2 + k) * NZ + m]);
      if (CRACKS && mesh->weakening) flux[S] *= b->seen[q][1];
      add_forces(b, q, flux, dyad[k]);
    }
  }
  int rows[NN][W];
  FOR(a, NN) GATHER(rows[a], pass->row[b->nodes[l][a]]);
  FOR(c, NN) {
    Changes changes;
    vec K[2][NB][NB];
    find_changes(b, pass->toughening * b->gc, c, &changes);
    FOR(a, c + 1) {
      if (a % 2 == 0 && a < c) find_blocks(b, &changes, a, 2, K);
      if (a % 2 == 0 && a == c) find_blocks(b, &changes, a, 1, K);
      FOR(m, pass->dyads ? NB : 0)
        UNROLL(n, NB)
          K[a % 2][m][n] += dyad[0][a][m] * dyad[1][c][n] + dyad[1][a][m] * dyad[0][c][n];
      add_block(pass->matrix, b, rows[a], rows[c], a == c, K[a % 2]);
    }
  }
}

INLINE void write_table(const Batch *b, const vec *lanes, long apart, double *table, long stride) {
  FOR(l, table ? b->used : 0)
    FOR(q, NQ)
      FOR(k, stride) table[(b->first[l] + q) * stride + k] = lanes[q * apart + k][l];
}

void part_pass(const Elements *mesh, const Pass *pass) {
  long double sums[3] = {0};
  Batch b;
  b.slope = OWN_SHAPES ? b.own_slope : b.gradient;
  b.turned = mesh->anisotropy ? b.own_turned : b.slope;
  for (long first = 0; first < pass->count; first += W) {
    load(mesh, pass, first, &b);
    if (CRACKS && (pass->sums || pass->force || pass->matrix)) crack(mesh, &b);
    respond(pass, first, &b);
    write_table(&b, (vec *)b.z, NZ, pass->z, NZ);
    write_table(&b, (vec *)b.response, POINT_SIZE, pass->answers, pass->stride);
    if (pass->sums) {
      vec energy = ZERO, area = ZERO;
      FOR(q, NQ) energy += b.volume[q] * b.response[q][ENERGY];
      FOR(q, CRACKS ? NQ : 0) area += b.cracks * b.density[q][0];
      FOR(l, b.used) sums[0] += energy[l], sums[1] += b.gc[l] * area[l], sums[2] += area[l];
    }
    if (CRACKS && mesh->weakening) unweaken(pass, &b);
    if (pass->force) assemble_force(pass, &b);
    if (pass->matrix) assemble_matrix(mesh, pass, &b);
  }
  FOR(k, pass->sums ? 3 : 0) pass->sums[k] += (double)sums[k];
}
