/* A law whose axes are turned: Psi(F) = Psi_upright(R^T F R). The `constants` are a Turned. */
#include "law_points.h"

/* Replace a tensor whose entries are `stride` apart by R^T A R, or `back` by R A R^T. */
INLINE void turn(const double *R, const int back, vec *A, const int stride) {
  const int down = back ? 1 : DIM, along = back ? DIM : 1;
  vec half[DD] = {0};
  UNROLL(e, DD)
    UNROLL(k, DIM) half[e] += A[(e - e % DIM + k) * stride] * R[k * down + e % DIM * along];
  UNROLL(e, DD) {
    vec sum = ZERO;
    UNROLL(k, DIM) sum += R[k * down + e / DIM * along] * half[k * DIM + e % DIM];
    A[e * stride] = sum;
  }
}

void law_lanes(const double *constants, long count, const void *inputs, void *outputs, int tangent,
               const History *history) {
  const Turned *turned = (const Turned *)constants;
  FOR(q, count) {
    vec z[NZ], *out = (vec *)outputs + q * POINT_SIZE;
    UNROLL(k, NZ) z[k] = ((const vec *)inputs)[q * NZ + k] - identity(k); /* I stays exact */
    turn(turned->rotation, 0, z, 1);
    UNROLL(k, NZ) z[k] += identity(k);
    turned->law(turned->constants, 1, z, out, tangent, history);
    turn(turned->rotation, 1, out + FLUX, 1);
    FOR(k, tangent ? NZ : 0) turn(turned->rotation, 1, out + TANGENT + k * NZ, 1);
    FOR(k, tangent ? NZ : 0) turn(turned->rotation, 1, out + TANGENT + k, NZ);
  }
}
