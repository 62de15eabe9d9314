/* The energy of a voxel cell and its derivatives. Lanes are neighbouring voxels of a line.
 *
 * The energy and the residual are in double precision. Second derivatives only steer, or enter an
 * answer as a mean over many voxels, so they are in single precision. */
#include "dilatation.h"
#include "history.h"
#include "voxels.h"

#define SLIGHTLY 0.02 /* a curvature above minus this share of the largest passes for convex */

enum { POINTS = CORNERS, ROWS = OFFSETS * BLOCK + NZ * NB };

typedef const double (*Table)[CORNERS][DIM + 1];

typedef struct {
  const double *z, *x;
  const Assembly *out;
} Job;

/* The state of one line of voxels. Arrays are [line around it][row][padded]. */
typedef struct {
  long length;
  double *x, *force;
  float *rows; /* the stencil's, then the coupling's */
  vec sums[RESPONSE_SIZE];
  floats tangent[POINTS][NZ][NZ], crack_mass[POINTS], crack_slope;
  floats dyad[POINTS][2][NZ]; /* see dilatation.h */
} Line;

long voxel_scratch_bytes(const Voxels *v) {
  return LINES * padded(v) * (2 * NB * sizeof(double) + ROWS * sizeof(float));
}

long voxel_stencil_bytes(const Voxels *v) {
  return stencil_start(v, v->n[0] * v->n[1], FIRST_OFFSET) * sizeof(floats);
}

INLINE long corner_at(const Line *line, int a, long rows, long row, long k) {
  return (a / 2 * rows + row) * line->length + k + a % 2;
}

INLINE half single(vec x) { return __builtin_convertvector(x, half); }

/* By Cholesky's method, on the part in F. */
INLINE mask indefinite(const vec *T) {
  vec L[DD][DD], inverse[DD], largest = ZERO;
  mask bad = {0};
  UNROLL(i, DD) largest = vmax(largest, T[i * NZ + i]);
  UNROLL(i, DD) {
    vec pivot = T[i * NZ + i] + SLIGHTLY * largest;
    UNROLL(j, i) {
      L[i][j] = T[i * NZ + j];
      UNROLL(k, j) L[i][j] -= L[i][k] * L[j][k] * inverse[k];
      pivot -= L[i][j] * L[i][j] * inverse[j];
    }
    bad |= ~(mask)(pivot > 0), inverse[i] = 1 / pivot;
  }
  return bad;
}

/* Decouple F from s, and where a split's kink is concave take the intact law's tangent, degraded.
 */
static void make_convex(const Voxels *v, int phase, vec strain[POINTS][NZ], const vec *past,
                        vec law[POINTS][POINT_SIZE]) {
  vec intact[POINTS][NZ], other[POINTS][POINT_SIZE], own[POINTS * HISTORY + 1];
  const History history = {own, HISTORY, 0};
  mask bad[POINTS];
  int point[POINTS], count = 0;
  FOR(q, POINTS) {
    vec *T = law[q] + TANGENT;
    FOR(m, CRACKS ? S : 0) T[m * NZ + S] = T[S * NZ + m] = ZERO;
    if (CRACKS) T[S * NZ + S] = vabs(T[S * NZ + S]);
    if (NONQUADRATIC) law[q][CRACK_CURVE] = vmax(law[q][CRACK_CURVE], ZERO);
    if (!any(bad[count] = indefinite(T))) continue;
    FOR(m, NZ) intact[count][m] = m < S ? strain[q][m] : ZERO;
    FOR(k, HISTORY) own[count * HISTORY + k] = past[q * HISTORY + k];
    point[count++] = q;
  }
  if (count) v->law[phase](v->constants[phase], count, intact, other, 1, &history);
  FOR(k, count) {
    const vec share = (1 - strain[point[k]][S]) * (1 - strain[point[k]][S]);
    vec *T = law[point[k]] + TANGENT;
    FOR(m, DD)
      FOR(n, DD)
        T[m * NZ + n] = pick(bad[k], share * other[k][TANGENT + m * NZ + n], T[m * NZ + n]);
  }
}

/* Each lane gets its own phase's answer, and a pore gets zero. */
INLINE void evaluate(const Voxels *v, const Assembly *out, const int phase[PACK], long voxel,
                     vec strain[POINTS][NZ], vec law[POINTS][POINT_SIZE]) {
  const int tangent = out->stencil != 0;
  vec own[POINTS][POINT_SIZE];
  mask phases = {0}, done = {0};
  FOR(l, PACK) phases[l] = phase[l];
  FOR(l, PACK) {
    if (done[l] || phase[l] < 0) continue;
    const mask same = (mask)(phases == phases[l]);
    vec(*answer)[POINT_SIZE] = any(~same) ? own : law;
    vec past[POINTS * HISTORY + 1];
    double *rows[PACK] = {0};
    FOR(k, HISTORY && out->history ? PACK : 0)
      if (same[k]) rows[k] = out->history + (long)v->element[voxel + k] * POINTS * HISTORY;
    if (HISTORY) read_history(rows, POINTS, past, answer);
    const History history = {past, HISTORY, out->advances};
    v->law[phase[l]](v->constants[phase[l]], POINTS, strain, answer, tangent, &history);
    if (HISTORY && out->advances) write_history(past, POINTS, rows);
    if (tangent && out->convex) make_convex(v, phase[l], strain, past, answer);
    FOR(q, answer == own ? POINTS : 0)
      FOR(i, HISTORY ? POINT_SIZE : NONQUADRATIC ? POINT_WORK : LAW_SIZE) {
        if (!tangent && i >= TANGENT && i < LAW_SIZE) continue;
        law[q][i] = pick(same, own[q][i], any(done) ? law[q][i] : ZERO);
      }
    done |= same;
  }
}

/* The same with one dilatation for each voxel, whose dyad goes into the line. */
INLINE void evaluate_dilated(const Voxels *v, const Assembly *out, const int phase[PACK],
                             long voxel, vec strain[POINTS][NZ], vec law[POINTS][POINT_SIZE],
                             Line *line, int side) {
  vec weight[POINTS], seen[POINTS][NZ], dyad[POINTS][2][NZ], sum[2][NZ] = {0};
  FOR(q, POINTS) weight[q] = splat(1);
  dilate(POINTS, weight, (const void *)strain, seen);
  evaluate(v, out, phase, voxel, seen, law);
  undilate(POINTS, weight, (const void *)strain, (const void *)seen, law, dyad, out->stencil != 0);
  if (!out->stencil) return;
  FOR(q, POINTS)
    UNROLL(m, NZ) {
      sum[0][m] += dyad[q][0][m], sum[1][m] += dyad[q][1][m];
      ((half *)&line->dyad[q][0][m])[side] = single(v->scale / POINTS * dyad[q][0][m]);
      ((half *)&line->dyad[q][1][m])[side] = single(dyad[q][1][m]);
    }
  add_dyad(sum, line->sums + TANGENT);
}

/* The voxels from k on, of which the first has the number `voxel`. Their tangents go into one
 * `side` of the line's. */
static void add_pack(const Voxels *v, const Job *job, Line *line, const int phase[PACK], long k,
                     long voxel, int side) {
  const Table N = (Table)v->table;
  const double weight = v->scale / POINTS;
  vec x[CORNERS][NB], strain[POINTS][NZ], law[POINTS][POINT_SIZE], slope[POINTS][DIM];
  FOR(a, CORNERS)
    UNROLL(i, NB) x[a][i] = *(loose *)(line->x + corner_at(line, a, NB, i, k));
  FOR(q, POINTS) {
    vec sum[NZ], gradient[DIM] = {0};
    UNROLL(m, NZ) sum[m] = m < DD ? ZERO : splat(job->z[m]);
    FOR(a, CORNERS) {
      UNROLL(i, DIM)
        UNROLL(j, DIM) sum[i * DIM + j] += x[a][i] * N[q][a][j];
      if (CRACKS) sum[S] += x[a][NB - 1] * N[q][a][DIM];
      UNROLL(j, CRACKS * DIM) gradient[j] += x[a][NB - 1] * N[q][a][j];
    }
    UNROLL(m, NZ) strain[q][m] = m < DD ? sum[m] + job->z[m] : sum[m];
    UNROLL(j, DIM) slope[q][j] = gradient[j];
  }
  if (MEAN_DILATATION) {
    evaluate_dilated(v, job->out, phase, voxel, strain, law, line, side);
  } else {
    evaluate(v, job->out, phase, voxel, strain, law);
  }
  if (HISTORY && job->out->advances) return;
  FOR(q, job->out->laws_only ? POINTS : 0)
    FOR(m, NZ) law[q][FLUX + m] = pick(finite_lanes(law[q][FLUX + m]), law[q][FLUX + m], ZERO);

  vec gc = ZERO, of_slope = ZERO, of_value = ZERO, source[POINTS];
  FOR(l, CRACKS && !job->out->laws_only ? PACK : 0)
    if (phase[l] >= 0) {
      const double *crack = v->crack + 3 * phase[l];
      gc[l] = crack[0], of_slope[l] = crack[1], of_value[l] = crack[2];
    }
  FOR(q, POINTS) {
    FOR(i, job->out->stencil ? LAW_SIZE : TANGENT) line->sums[i] += law[q][i];
    FOR(i, HISTORY ? PLASTIC : 0) line->sums[PLASTIC_WORK + i] += law[q][POINT_WORK + i];
    if (!CRACKS) continue;
    const vec d = strain[q][S] - job->z[S];
    vec area = of_value * d * d;
    UNROLL(j, DIM) area += of_slope * slope[q][j] * slope[q][j], slope[q][j] *= 2 * gc * of_slope;
    source[q] = law[q][FLUX + S] + 2 * gc * of_value * d;
    if (NONQUADRATIC && !job->out->laws_only) {
      area += pick((mask)(gc > 0), law[q][CRACK_ENERGY] / gc, ZERO);
      source[q] += law[q][CRACK_SLOPE];
    }
    line->sums[CRACK_AREA] += area, line->sums[DISSIPATION] += gc * area;
  }
  FOR(a, CORNERS) {
    vec force[NB] = {0};
    FOR(q, POINTS) {
      UNROLL(i, DIM)
        UNROLL(j, DIM) force[i] += N[q][a][j] * law[q][FLUX + i * DIM + j];
      if (CRACKS) force[NB - 1] += N[q][a][DIM] * source[q];
      UNROLL(j, CRACKS * DIM) force[NB - 1] += N[q][a][j] * slope[q][j];
    }
    UNROLL(i, NB) *(loose *)(line->force + corner_at(line, a, NB, i, k)) += weight * force[i];
  }

  if (!job->out->stencil) return;
  ((half *)&line->crack_slope)[side] = single(2 * weight * gc * of_slope);
  FOR(q, POINTS) {
    const vec mass = 2 * gc * of_value + (NONQUADRATIC ? law[q][CRACK_CURVE] : ZERO);
    ((half *)(line->crack_mass + q))[side] = single(weight * mass);
    FOR(m, NZ)
      FOR(n, NZ)
        ((half *)&line->tangent[q][m][n])[side] = single(weight * law[q][TANGENT + m * NZ + n]);
  }
}

/* From corner a to a later one. */
INLINE int offset_between(int a, int b) {
  int offset = 0;
  UNROLL(axis, DIM) offset = 3 * offset + (b >> (DIM - 1 - axis) & 1) - (a >> (DIM - 1 - axis) & 1);
  return offset;
}

INLINE void add_to_row(Line *line, int a, long row, long k, floats value) {
  *(floats *)(line->rows + corner_at(line, a, ROWS, row, k)) += value;
}

static void add_matrices(Line *line, const float N[POINTS][CORNERS][DIM + 1], long k) {
  FOR(a, CORNERS) {
    floats row[POINTS][NB][NZ]; /* the test functions times the tangent */
    UNROLL(i, NB) {
      floats sum[NZ] = {0}, own[2] = {0};
      FOR(q, MEAN_DILATATION ? POINTS : 0)
        UNROLL(e, 2) {
          UNROLL(j, DIM)
            if (i < DIM) own[e] += N[q][a][j] * line->dyad[q][e][i * DIM + j];
          if (i == DIM) own[e] += N[q][a][DIM] * line->dyad[q][e][S];
        }
      FOR(q, POINTS)
        UNROLL(m, NZ) {
          floats entry = {0};
          UNROLL(j, (i < DIM) * DIM) entry += N[q][a][j] * line->tangent[q][i * DIM + j][m];
          if (i == DIM) entry = N[q][a][DIM] * line->tangent[q][S][m];
          if (MEAN_DILATATION) entry += own[0] * line->dyad[q][1][m] + own[1] * line->dyad[q][0][m];
          sum[m] += row[q][i][m] = entry;
        }
      UNROLL(m, NZ) add_to_row(line, a, OFFSETS * BLOCK + m * NB + i, k, sum[m]);
      FOR(q, i == DIM ? POINTS : 0) {
        const floats mass = N[q][a][DIM] * line->crack_mass[q];
        row[q][i][S] += mass, sum[S] += mass;
      }
      if (CRACKS) add_to_row(line, a, i * NB + NB - 1, k, sum[S]);
    }
    for (int b = a + 1; b < CORNERS; b++) {
      floats sum[BLOCK] = {0};
      FOR(q, POINTS) {
        UNROLL(i, NB) {
          UNROLL(c, DIM)
            UNROLL(j, DIM) sum[i * NB + c] += row[q][i][c * DIM + j] * N[q][b][j];
          if (CRACKS) sum[i * NB + NB - 1] += row[q][i][S] * N[q][b][DIM];
        }
        UNROLL(j, CRACKS * DIM) sum[BLOCK - 1] += N[q][a][j] * N[q][b][j] * line->crack_slope;
      }
      UNROLL(e, BLOCK) add_to_row(line, a, offset_between(a, b) * BLOCK + e, k, sum[e]);
    }
  }
}

/* Add what one line of nodes has received to the whole cell's arrays. */
static void hand_over(const Voxels *v, const Assembly *out, Line *line, int around, long target) {
  const long n = v->n[2], nodes = nodes_of(v);
  FOR(i, NB) {
    double *force = line->force + (around * NB + i) * line->length;
    force[0] += force[n];
    FOR(k, n) out->residual[i * nodes + target * n + k] += force[k];
  }
  for (long r = FIRST_OFFSET * BLOCK; r < (out->stencil ? ROWS : 0); r++) {
    float *row = line->rows + (around * ROWS + r) * line->length;
    row[0] += row[n], row[n] = 0;
    if (r < OFFSETS * BLOCK) {
      floats *entry = (floats *)out->stencil + stencil_start(v, target, r / BLOCK) + r % BLOCK;
      FOR(c, chunks_of(v)) entry[c * BLOCK] += ((floats *)row)[c];
    } else {
      float *restrict coupling = out->coupling + (r - OFFSETS * BLOCK) * nodes + target * n;
      FOR(k, n) coupling[k] += row[k];
    }
  }
}

static void add_plane(const Voxels *v, const void *argument, long i, void *scratch) {
  const Job *job = argument;
  const long n = v->n[2], length = padded(v), field = LINES * NB * length;
  double *doubles = scratch;
  Line line = {.length = length, .x = doubles, .force = doubles + field};
  line.rows = (float *)(doubles + 2 * field);
  float table[POINTS][CORNERS][DIM + 1];
  FOR(e, POINTS * CORNERS * (DIM + 1)) ((float *)table)[e] = v->table[e];
  FOR(j, v->n[1]) {
    memset(scratch, 0, job->out->stencil ? voxel_scratch_bytes(v) : 2 * field * 8);
    FOR(around, LINES)
      FOR(c, NB) {
        const double *from = job->x + c * nodes_of(v) + line_around(v, i, j, around) * n;
        double *to = memcpy(line.x + (around * NB + c) * length, from, n * sizeof(double));
        for (long k = n; k < length; k++) to[k] = from[0];
      }
    for (long k = 0; k < n; k += CHUNK) {
      int phase[CHUNK], solid[2] = {0};
      FOR(l, CHUNK) {
        phase[l] = k + l < n ? v->phase[line_at(v, i, j) * n + k + l] : -1;
        solid[l / PACK] |= phase[l] >= 0;
      }
      if (job->out->stencil && solid[0] != solid[1]) {
        memset(line.tangent, 0, sizeof line.tangent), line.crack_slope = (floats){0};
        memset(line.crack_mass, 0, sizeof line.crack_mass);
        if (MEAN_DILATATION) memset(line.dyad, 0, sizeof line.dyad);
      }
      FOR(side, 2) {
        const long first = k + side * PACK, voxel = line_at(v, i, j) * n + first;
        if (solid[side]) add_pack(v, job, &line, phase + side * PACK, first, voxel, side);
      }
      if (job->out->stencil && (solid[0] || solid[1])) add_matrices(&line, table, k);
    }
    FOR(around, LINES) hand_over(v, job->out, &line, around, line_around(v, i, j, around));
  }
  FOR(e, RESPONSE_SIZE) job->out->sums[i * RESPONSE_SIZE + e] = add_up(line.sums[e]) / POINTS;
}

static void clear_plane(const Voxels *v, const void *argument, long i, void *scratch) {
  const Assembly *out = ((const Job *)argument)->out;
  const long plane = v->n[1] * v->n[2], bytes = voxel_stencil_bytes(v) / v->n[0];
  (void)scratch;
  FOR(c, NB) memset(out->residual + c * nodes_of(v) + i * plane, 0, plane * sizeof(double));
  if (!out->stencil) return;
  memset((char *)out->stencil + i * bytes, 0, bytes);
  FOR(c, NZ * NB) memset(out->coupling + c * nodes_of(v) + i * plane, 0, plane * sizeof(float));
}

void voxel_assemble(const Voxels *v, const double *z, const double *x, const Assembly *out) {
  const Job job = {z, x, out};
  Voxels briefly = *v;
  briefly.interrupted = 0;
  each_plane(&briefly, clear_plane, &job, 0);
  each_plane(v, add_plane, &job, 1);
}
