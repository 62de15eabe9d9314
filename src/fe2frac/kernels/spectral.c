/* From an energy of principal stretches to stress and tangent in F.
 *
 * With F = sum_a lambda_a n_a N_a, the tangent is diagonal in the dyads n_a N_b:
 *   W_ab                                on n_a N_a and n_b N_b,
 *   (W_a - W_b) / (lambda_a - lambda_b) on the symmetric part of n_a N_b,
 *   (W_a + W_b) / (lambda_a + lambda_b) on its skew part.
 * No eigenvector is differentiated, so equal stretches need only the limit W_aa - W_ab. */
#include "lanes.h"

#define NV (DIM + 1) /* the stretches, then s */
typedef struct {
  vec value, normal, first[NV], second[NV][NV];
} Principal;

#include "principal.h" /* generated from the UFL energy: principal(constants, variables, out) */

#if DIM == 2
#define PAIRS 1
static const int pair[PAIRS][2] = {{0, 1}};

INLINE vec direction(vec x, vec y, vec *c, vec *s) {
  vec length = vsqrt(x * x + y * y), inverse = 1 / length;
  *c = pick((mask)(length > 0), x * inverse, splat(1));
  *s = pick((mask)(length > 0), y * inverse, ZERO);
  return length / 2;
}

/* F is p times a rotation plus q times a reflection, and the stretches are p + q and p - q. */
INLINE vec decompose(const vec *F, vec *stretch, vec axis[DIM][DD], vec sym[PAIRS][DD],
                     vec skew[PAIRS][DD]) {
  vec c, s, C, S;
  vec p = direction(F[0] + F[3], F[2] - F[1], &c, &s);
  vec q = direction(F[0] - F[3], F[1] + F[2], &C, &S);
  vec rotation[DD] = {c, -s, s, c}, reflection[DD] = {C, S, S, -C};
  vec turned[DD] = {-s, -c, c, -s}, mirrored[DD] = {-S, C, C, S};
  stretch[0] = p + q;
  stretch[1] = p - q;
  UNROLL(i, DD) {
    axis[0][i] = (rotation[i] + reflection[i]) / 2;
    axis[1][i] = (rotation[i] - reflection[i]) / 2;
    sym[0][i] = mirrored[i];
    skew[0][i] = turned[i];
  }
  return F[0] * F[3] - F[1] * F[2];
}
#else
#define PAIRS 3
static const int pair[PAIRS][2] = {{0, 1}, {0, 2}, {1, 2}};

/* Cyclic Jacobi rotations diagonalise F^T F; four sweeps reach round-off. */
INLINE vec decompose(const vec *F, vec *stretch, vec axis[DIM][DD], vec sym[PAIRS][DD],
                     vec skew[PAIRS][DD]) {
  vec C[3][3], N[3][3], n[3][3];
  UNROLL(i, 3) UNROLL(j, 3) {
    C[i][j] = F[i] * F[j] + F[3 + i] * F[3 + j] + F[6 + i] * F[6 + j];
    N[i][j] = splat(i == j);
  }
  FOR(sweep, 4) UNROLL(k, PAIRS) {
    const int a = pair[k][0], b = pair[k][1], o = 3 - a - b;
    vec gap = (C[b][b] - C[a][a]) / 2, off = C[a][b];
    off = pick((mask)(vabs(off) > 1e-30), off, ZERO);
    vec root = vsqrt(gap * gap + off * off) + 1e-100;
    vec t = off / pick((mask)(gap < 0), gap - root, gap + root);
    vec c = 1 / vsqrt(1 + t * t), s = t * c, u = C[o][a], v = C[o][b];
    C[a][a] -= t * off;
    C[b][b] += t * off;
    C[a][b] = C[b][a] = ZERO;
    C[o][a] = C[a][o] = c * u - s * v;
    C[o][b] = C[b][o] = s * u + c * v;
    UNROLL(i, 3) {
      u = N[a][i], v = N[b][i];
      N[a][i] = c * u - s * v;
      N[b][i] = s * u + c * v;
    }
  }
  UNROLL(a, 3) {
    stretch[a] = vsqrt(C[a][a]);
    vec inverse = 1 / stretch[a];
    UNROLL(i, 3)
    n[a][i] = (F[3 * i] * N[a][0] + F[3 * i + 1] * N[a][1] + F[3 * i + 2] * N[a][2]) * inverse;
  }
  UNROLL(k, 3) UNROLL(i, 3) UNROLL(j, 3) {
    const int a = pair[k][0], b = pair[k][1];
    axis[k][3 * i + j] = n[k][i] * N[k][j];
    sym[k][3 * i + j] = n[a][i] * N[b][j] + n[b][i] * N[a][j];
    skew[k][3 * i + j] = n[a][i] * N[b][j] - n[b][i] * N[a][j];
  }
  return F[0] * (F[4] * F[8] - F[5] * F[7]) - F[1] * (F[3] * F[8] - F[5] * F[6]) +
         F[2] * (F[3] * F[7] - F[4] * F[6]);
}
#endif

INLINE void point(const double *constants, const vec *restrict z, vec *restrict out,
                  const int tangent) {
  vec x[NV], axis[DIM][DD], sym[PAIRS][DD], skew[PAIRS][DD];
  Principal w;
  vec J = decompose(z, x, axis, sym, skew);
  x[DIM] = z[DD];
  principal(constants, x, &w);

  out[ENERGY] = pick((mask)(J > 0), w.value, splat(INFINITY));
  out[NORMAL_STRESS] = w.normal;
  out[FLUX + DD] = w.first[DIM];
  UNROLL(i, DD) {
    vec stress = ZERO;
    UNROLL(a, DIM) stress += w.first[a] * axis[a][i];
    out[FLUX + i] = stress;
  }
  if (!tangent) return;

  vec shear[PAIRS], spin[PAIRS], *T = out + TANGENT;
  UNROLL(k, PAIRS) {
    const int a = pair[k][0], b = pair[k][1];
    vec gap = x[a] - x[b], limit = (w.second[a][a] + w.second[b][b]) / 2 - w.second[a][b];
    shear[k] = pick((mask)(vabs(gap) > 1e-8), (w.first[a] - w.first[b]) / gap, limit) / 2;
    spin[k] = (w.first[a] + w.first[b]) / (x[a] + x[b]) / 2;
  }
  UNROLL(i, DD) {
    vec row[NV];
    UNROLL(b, NV) {
      row[b] = ZERO;
      UNROLL(a, DIM) row[b] += axis[a][i] * w.second[a][b];
    }
    UNROLL(j, DD) if (j <= i) {
      vec sum = ZERO;
      UNROLL(b, DIM) sum += row[b] * axis[b][j];
      UNROLL(k, PAIRS) sum += shear[k] * sym[k][i] * sym[k][j] + spin[k] * skew[k][i] * skew[k][j];
      T[i * NZ + j] = T[j * NZ + i] = sum;
    }
    T[i * NZ + DD] = T[DD * NZ + i] = row[DIM];
  }
  T[DD * NZ + DD] = w.second[DIM][DIM];
}

/* For W RVEs at each of `count` points. */
void law_lanes(const double *constants, long count, const void *inputs, void *outputs,
               int tangent) {
  const vec *z = inputs;
  vec *out = outputs;
  if (tangent)
    FOR(q, count) point(constants, z + q * NZ, out + q * LAW_SIZE, 1);
  else
    FOR(q, count) point(constants, z + q * NZ, out + q * LAW_SIZE, 0);
}

void law_points(const double *constants, long count, const double *z, double *out, long stride,
                int tangent) {
  vec in[NZ], result[LAW_SIZE];
  for (long first = 0; first < count; first += W) {
    long used = count - first < W ? count - first : W;
    FOR(l, W) FOR(i, NZ) in[i][l] = z[(first + (l < used ? l : 0)) * NZ + i];
    law_lanes(constants, 1, in, result, tangent);
    FOR(l, used) FOR(i, tangent ? LAW_SIZE : TANGENT) out[(first + l) * stride + i] = result[i][l];
  }
}
